"""Flights by JSBSim's own models, as true motion to judge the doctor by.

Some models open sockets and write files of their own, so each is flown from a copy that has lost
those elements. A flight is kept in the folder that DOCTOR_FLIGHTS names, if it is set.
"""

import functools
import os
import shutil
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import jsbsim
import numpy as np

from tests.support.courses import RATE_HZ, SECONDS, Course
from tests.support.physics import from_angles, geodetic, world_from_ned

FOOT_M = 0.3048
# Model: entity type, knots, feet, the steepest bank in degrees.
AIRCRAFT = {
    "737": ((1, 2, 225, 57, 0, 0, 0), 280, 20000, 28),
    "B747": ((1, 2, 225, 57, 0, 0, 0), 260, 12000, 25),
    "c172p": ((1, 2, 225, 40, 0, 0, 0), 100, 4000, 35),
    "pa28": ((1, 2, 225, 40, 0, 0, 0), 100, 3000, 40),
    "f16": ((1, 2, 225, 1, 0, 0, 0), 400, 15000, 75),
    "f15": ((1, 2, 225, 1, 0, 0, 0), 380, 12000, 70),
}
# Model: entity type, JSBSim's script, and the seconds of it that go by before the first flight.
SCRIPTED = {
    "ah1s": ((1, 2, 225, 20, 0, 0, 0), "ah1s_flight_test.xml", 70),
    "J246": ((2, 9, 225, 1, 0, 0, 0), "J2461.xml", 15),
}
_RECORDED = [f"position/ecef-{axis}-ft" for axis in "xyz"]
_RECORDED += [f"attitude/{angle}-rad" for angle in ("psi", "theta", "phi")]
_RECORDED += [f"velocities/v-{axis}-fps" for axis in ("north", "east", "down")]
_RECORDED += [f"velocities/{axis}-rad_sec" for axis in "pqr"]


def _quiet_copy(root, model):
    source = Path(jsbsim.get_default_root_dir())
    for folder in (f"aircraft/{model}", "scripts", "engine", "systems"):
        shutil.copytree(source / folder, root / folder)
    for path in root.rglob("*.xml"):
        tree = ElementTree.parse(path)
        ports = [each for each in tree.getroot() if each.tag in ("input", "output")]
        for each in ports:
            tree.getroot().remove(each)
        if ports:
            tree.write(path)
    jsbsim.FGJSBBase().debug_lvl = 0
    return jsbsim.FGFDMExec(str(root))


def _record(fdm, start_s, steer):
    rows = []
    for due in start_s + np.arange(SECONDS * RATE_HZ) / RATE_HZ:
        while fdm.get_sim_time() < due - 1e-6:
            fdm.run()
        steer(due)
        rows.append([fdm[name] for name in _RECORDED])
    return np.array(rows)


def _piloted(fdm, model, number):
    """A pilot who picks a new bank and climb now and then. One flight in three is straight."""
    _, knots, feet, steepest = AIRCRAFT[model]
    rng = np.random.default_rng([number, *model.encode()])
    fdm.load_model(model)
    fdm.set_dt(1 / 120)
    start = {"lat-geod-deg": 30, "long-gc-deg": 0, "h-sl-ft": feet, "vc-kts": knots}
    for name, value in (start | {"alpha-deg": 3, "theta-deg": 3}).items():
        fdm[f"ic/{name}"] = value
    fdm.run_ic()
    fdm["propulsion/set-running"], fdm["gear/gear-cmd-norm"] = -1, 0
    for engine in range(fdm.get_propulsion().get_num_engines()):
        fdm[f"fcs/throttle-cmd-norm[{engine}]"] = 0.85
        fdm[f"fcs/mixture-cmd-norm[{engine}]"] = 0.9
    banks = np.radians(steepest) * rng.uniform(-1, 1, 9) * (0.05 if number % 3 == 2 else 1)
    climbs, hold_s, trim = rng.uniform(-0.06, 0.06, 9), rng.uniform(10, 25), [0.0]
    wind = rng.normal(size=2) * 18

    def steer(time):
        leg = int(time / hold_s)
        fdm["atmosphere/wind-north-fps"], fdm["atmosphere/wind-east-fps"] = wind * min(time / 8, 1)
        roll = 1.2 * (banks[leg] - fdm["attitude/phi-rad"]) - 0.4 * fdm["velocities/p-rad_sec"]
        too_high = fdm["flight-path/gamma-rad"] - climbs[leg]
        trim[0] = np.clip(trim[0] + 0.5 * too_high / RATE_HZ, -0.6, 0.6)
        pitch = trim[0] + 2 * too_high + 2 * fdm["velocities/thetadot-rad_sec"]
        fdm["fcs/aileron-cmd-norm"] = np.clip(roll, -0.6, 0.6)
        fdm["fcs/elevator-cmd-norm"] = np.clip(pitch, -1, 1)

    for time in np.arange(10 * RATE_HZ) / RATE_HZ:
        while fdm.get_sim_time() < time - 1e-6:
            fdm.run()
        steer(time)
    return _record(fdm, 10, steer)


def _fly(model, number):
    with tempfile.TemporaryDirectory() as root:
        fdm = _quiet_copy(Path(root), model)
        if model in AIRCRAFT:
            return _piloted(fdm, model, number)
        _, script, wait_s = SCRIPTED[model]
        fdm.load_script(f"scripts/{script}", 1 / 120)
        fdm.run_ic()
        return _record(fdm, wait_s + 20 * number, lambda time: None)


@functools.cache
def flight(model, number):
    folder = os.environ.get("DOCTOR_FLIGHTS")
    kept = Path(folder, f"{model}-{number}.npy") if folder else None
    rows = np.load(kept) if kept and kept.exists() else _fly(model, number)
    if kept and not kept.exists():
        kept.parent.mkdir(parents=True, exist_ok=True)
        np.save(kept, rows)
    position = rows[:, :3] * FOOT_M
    horizon = world_from_ned(*geodetic(position)[:2])
    velocity = horizon.apply(rows[:, 6:9] * FOOT_M)
    acceleration = np.gradient(velocity, 1 / RATE_HZ, axis=0)
    attitude = horizon * from_angles(rows[:, 3:6])
    kind = (AIRCRAFT | SCRIPTED)[model][0]
    return Course(kind, position, attitude, velocity, acceleration, rows[:, 9:])
