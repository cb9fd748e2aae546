"""Native FDM packets: from flightgear-python, and from a real JSBSim flight."""

import functools
import math
import pickle
import socket
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from flightgear_python import fdm_v24, fdm_v25

from tests.support.lan import Lans
from tests.support.programs import ROOT

FOOT_M = 0.3048
_FLOWN_S = 100  # Long enough to roll from one turn into the other.
_PROPERTIES = {
    "position": [f"position/ecef-{axis}-ft" for axis in "xyz"],
    "place": ["position/lat-geod-deg", "position/long-gc-deg"],
    "attitude": [f"attitude/{angle}-rad" for angle in ("psi", "theta", "phi")],
    "velocity": [f"velocities/v-{axis}-fps" for axis in ("north", "east", "down")],
    "spin": [f"velocities/{axis}-rad_sec" for axis in "pqr"],
}


def packet(version=24, lat=36.0, lon=-123.0, **fields):
    layout = {24: fdm_v24, 25: fdm_v25}[version].fdm_struct
    blank = layout.parse(version.to_bytes(4) + bytes(layout.sizeof() - 4))
    place = {"lat_rad": math.radians(lat), "lon_rad": math.radians(lon), "alt_m": 1000.0}
    return layout.build({**blank, **place, **fields})


class Frame(NamedTuple):
    """A packet, with JSBSim's own properties at that step, in its own units."""

    time: float
    packet: bytes
    position: np.ndarray
    place: np.ndarray
    attitude: np.ndarray
    velocity: np.ndarray
    spin: np.ndarray


@functools.cache
def jsbsim_flight():
    """Flies JSBSim in a network namespace, since a model may open ports of its own."""
    with Lans() as lans, tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "flight.pickle")
        command = [*lans.host(1, "").prefix, sys.executable, "-m", __name__, path]
        subprocess.run(command, check=True, cwd=ROOT, timeout=120)
        return [Frame(*row) for row in pickle.loads(path.read_bytes())]


def _fly():
    from scripts import fly_jsbsim

    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        sock.bind(("127.0.0.1", 0))
        sock.setblocking(False)
        model = fly_jsbsim.take_off(sock.getsockname()[1])
        _waiting(sock)  # What it sent while it was being trimmed.
        while model.get_sim_time() < _FLOWN_S:
            fly_jsbsim.step(model)
            for data in _waiting(sock):
                truth = ([model[name] for name in names] for names in _PROPERTIES.values())
                yield model.get_sim_time(), data, *map(np.array, truth)


def _waiting(sock):
    found = []
    while True:
        try:
            found.append(sock.recv(2048))
        except BlockingIOError:
            return found


if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(pickle.dumps(list(_fly())))
