"""Flies JSBSim's F-16 in figures of eight, into a gateway that runs config/jsbsim.yaml.

Usage: python scripts/fly_jsbsim.py [--seconds S]
"""

import argparse
import contextlib
import math
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

try:
    import jsbsim
except ImportError:
    sys.exit("This needs JSBSim: pip install jsbsim")

ROOT = Path(__file__).resolve().parents[1]
FDM_PORT, MONITOR_PORT, RATE_HZ = 5550, 8080, 60
HEIGHT_FT, SPEED_KT, BANK_RAD, LOOP_S = 6000, 300, math.radians(50), 85
START = {"lat-geod-deg": 36.75, "long-gc-deg": -121.95, "h-sl-ft": HEIGHT_FT, "vc-kts": SPEED_KT}
# On Linux, JSBSim looks a dotted address up as a name, which fails while no network is connected.
LOOPBACK = str(0x7F000001) if sys.platform == "linux" else "127.0.0.1"


def take_off(port: int) -> jsbsim.FGFDMExec:
    """An F-16 in level flight that sends native FDM packets to a port on this machine."""
    jsbsim.FGJSBBase().debug_lvl = 0
    model = jsbsim.FGFDMExec(None)
    model.load_model("f16")
    with tempfile.TemporaryDirectory() as folder:
        directive = Path(folder, "output.xml")
        directive.write_text(
            f'<output type="FLIGHTGEAR" protocol="UDP" name="{LOOPBACK}" port="{port}"'
            f' rate="{RATE_HZ}"/>'
        )
        model.set_output_directive(str(directive))
    for name, value in START.items():
        model[f"ic/{name}"] = value
    model["gear/gear-cmd-norm"] = model["gear/gear-pos-norm"] = 0
    model.run_ic()
    model["propulsion/set-running"] = -1
    model.do_trim(1)
    return model


def _within(value: float, limit: float) -> float:
    return max(-limit, min(value, limit))


def step(model: jsbsim.FGFDMExec) -> None:
    """One step under an autopilot that holds height and speed, and banks each way in turn."""
    bank = BANK_RAD if model.get_sim_time() // LOOP_S % 2 == 0 else -BANK_RAD
    climb_fps = _within(0.2 * (HEIGHT_FT - model["position/h-sl-ft"]), 30)
    model["fcs/aileron-cmd-norm"] = _within(0.5 * (bank - model["attitude/phi-rad"]), 0.15)
    model["fcs/elevator-cmd-norm"] = _within(0.005 * (model["velocities/h-dot-fps"] - climb_fps), 1)
    model["fcs/throttle-cmd-norm"] = 0.4 + _within(
        0.02 * (SPEED_KT - model["velocities/vc-kts"]), 0.4
    )
    model["propulsion/refuel"] = 1
    model.run()


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _fly(gateway: subprocess.Popen, seconds: float) -> None:
    """Flies in real time, from when the gateway is ready until it stops."""
    while not _is_listening(MONITOR_PORT):
        if gateway.poll() is not None:
            return
        time.sleep(0.1)
    model, began = take_off(FDM_PORT), time.monotonic()
    while model.get_sim_time() < seconds and gateway.poll() is None:
        time.sleep(max(began + model.get_sim_time() - time.monotonic(), 0))
        step(model)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=math.inf, help="stop after this long")
    seconds = parser.parse_args().seconds
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    command = [sys.executable, "-m", "gateway", "run", "config/jsbsim.yaml"]
    with subprocess.Popen(command, cwd=ROOT) as gateway:
        try:
            with contextlib.suppress(KeyboardInterrupt):
                _fly(gateway, seconds)
        finally:
            failure = gateway.poll()
            gateway.terminate()
    return failure or 0


if __name__ == "__main__":
    sys.exit(main())
