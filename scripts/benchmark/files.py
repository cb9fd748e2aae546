"""The measurements of `convert`, `replay` and the orientation library."""

import subprocess
import sys
import time
import timeit

import numpy as np
from scipy.spatial.transform import Rotation as SciPy
from scipy.spatial.transform import Slerp

from gateway.capture.write import framing
from orientation import Rotation
from scripts.benchmark import mmsg
from scripts.benchmark.relays import NED
from scripts.benchmark.traffic import Entities
from tests.support.programs import GATEWAY, ROOT, relay, write_config

_RECORD_BYTES = 202
# A child's peak starts from its parent's size, so it is run from a parent that is small.
_PEAK = "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
_PEAK += "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"


def _capture(path, count, rate):
    traffic = Entities(10_000)
    with path.open("wb") as file:
        file.write(framing.pcap_header())
        for first in range(0, count, 10_000):
            batch = traffic.batch(first, min(10_000, count - first))
            file.write(
                framing.pcap_records(batch.at_times(1.7e9 + (first + np.arange(len(batch))) / rate))
            )
    return path


def convert(live):
    config, found = write_config(live.folder / "convert.yaml", **relay("127.0.0.1:9", NED)), []
    for size in (3 * 10**7, 3 * 10**8):
        source, out = (
            _capture(live.folder / "in.pcap", size // _RECORD_BYTES, 10_000),
            live.folder / "out.pcap",
        )
        began = time.perf_counter()
        command = [sys.executable, "-c", _PEAK, *GATEWAY, "convert", source, out, "-c", config]
        peak = int(subprocess.run(command, capture_output=True, check=True, cwd=ROOT).stdout) / 1024
        found.append((size // _RECORD_BYTES / (time.perf_counter() - began), peak))
        assert out.stat().st_size == source.stat().st_size
        source.unlink()
        out.unlink()
    (_, small), (rate, large) = found
    yield "convert of a 300 MB pcap", f"{rate:,.0f} PDU/s"
    yield "  peak memory for 30 MB, and 300 MB", f"{small:.1f} MiB, {large:.1f} MiB"


def replay(live):
    source = _capture(live.folder / "replay.pcap", 6001, 100)
    sink = mmsg.Sink()
    with sink.sock:
        command = [*GATEWAY, "replay", source, "--to", f"127.0.0.1:{sink.port}"]
        subprocess.run(command, capture_output=True, check=True, cwd=ROOT, stdin=subprocess.DEVNULL)
        times = np.concatenate([sink.arrival_times(count) for count in iter(sink.read, 0)])
    assert len(times) == 6001
    yield "A 60 s replay ends off its schedule by", f"{1e3 * (times[-1] - times[0] - 60):.1f} ms"


def orientation(live):
    rng = np.random.default_rng(1)
    (angles, points), fractions = rng.uniform(-1.5, 1.5, (2, 10**6, 3)), rng.random(10**6)
    ours, theirs = Rotation.from_euler("zyx", angles, axes="body"), SciPy.from_euler("ZYX", angles)
    quaternions, slerp = theirs.as_quat(), Slerp([0, 1], theirs[:2])
    contests = {
        "Euler to quaternion": (
            lambda: Rotation.from_euler("zyx", angles, axes="body").as_quaternion(scalar="last"),
            lambda: SciPy.from_euler("ZYX", angles).as_quat(),
        ),
        "quaternion to Euler": (
            lambda: Rotation.from_quaternion(quaternions, scalar="last").as_euler(
                "zyx", axes="body"
            ),
            lambda: SciPy.from_quat(quaternions).as_euler("ZYX"),
        ),
        "compose": (lambda: ours * ours, lambda: theirs * theirs),
        "apply": (lambda: ours.rotate(points), lambda: theirs.apply(points)),
        "SLERP": (lambda: ours[0].slerp(ours[1], fractions), lambda: slerp(fractions)),
    }
    for name, both in contests.items():
        our_s, their_s = (min(timeit.repeat(each, number=1, repeat=3)) for each in both)
        yield (
            f"orientation, a million: {name}",
            f"{our_s * 1e3:.0f} ms; SciPy {their_s * 1e3:.0f} ms",
        )
