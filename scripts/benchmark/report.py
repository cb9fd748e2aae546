"""The time, memory and size of `report`, for a usual exercise and for one ten times as long."""

import math
import subprocess
import sys
import time

import numpy as np

from gateway.capture.write import framing
from gateway.dis import timestamps
from gateway.dis.datagrams import Datagrams, concatenate
from gateway.dis.pdus import Pdus
from scripts.benchmark.traffic import Entities
from tests.support.browser import CHROMIUM, browser_page
from tests.support.physics import geodetic, world_from_ned
from tests.support.programs import GATEWAY, ROOT
from tests.support.warfare import detonation, fire

ENTITIES = 1000
# The shorter exercise already fills the doctor's sample and the map's points, so any further
# memory that the longer one takes is memory that grows with the recording.
_DURATIONS_S = 900, 9000
_BEGAN = 1.7e9
# A child's peak starts from its parent's size, so it is run from a parent that is small.
_USAGE = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
    " used = resource.getrusage(resource.RUSAGE_CHILDREN);"
    " print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)"
)
_FRAME_TIMES = """async () => {
  const slider = document.getElementById("slider"), times = [];
  for (let step = 0; step < 100; step++) {
    const began = performance.now();
    slider.value = (slider.max * step) / 100;
    slider.dispatchEvent(new Event("input"));
    await new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)));
    times.push(performance.now() - began);
  }
  return times;
}"""


def _shot(second, position):
    shooter, target = (1, 1, 1 + second % 100), (1, 2, 1 + second % 100)
    pdus = fire(shooter, target, position), detonation(shooter, target, position, 3)
    return Datagrams.of(pdus, _BEGAN + second + 0.9999)


def write_exercise(path, seconds):
    """Every entity circles, so no report is redundant. Each reports once a second."""
    rng, states = np.random.default_rng(1), Entities(ENTITIES).states
    number = np.arange(ENTITIES)
    states["id"] = np.transpose([1 + 0 * number, 1 + number // 100, 1 + number % 100])
    states["angular_velocity"], centres = 0, states["position"].astype(float)
    axes = world_from_ned(*geodetic(centres[0])[:2]).as_matrix().T[:2]
    radius_m, speed = rng.uniform((2000, 50), (10_000, 250), (ENTITIES, 2)).T[:, :, None]
    with path.open("wb") as file:
        file.write(framing.pcap_header())
        for second in range(seconds):
            times = second + number / ENTITIES
            angle = times[:, None] * speed / radius_m
            outward = np.hstack([np.cos(angle), np.sin(angle)]) @ axes
            states["position"] = centres + radius_m * outward
            states["velocity"] = speed * np.hstack([-np.sin(angle), np.cos(angle)]) @ axes
            states["acceleration"] = -(speed**2) / radius_m * outward
            states["timestamp"] = timestamps.relative_stamp(times)
            batch = Pdus.of_states(states, _BEGAN + times).singly()
            file.write(framing.pcap_records(concatenate([batch, _shot(second, centres[0])])))
    return path


def _in_browser(page_path):
    with browser_page() as page:
        began = time.perf_counter()
        page.goto(page_path.as_uri())
        page.wait_for_selector("body.has-map")
        opening_s = time.perf_counter() - began
        frames_ms = page.evaluate(_FRAME_TIMES)
    yield "  opening it in Chromium, without a GPU", f"{opening_s:.1f} s"
    median, worst = np.median(frames_ms), max(frames_ms)
    yield "  a move of the slider", f"{median:.0f} ms; worst of 100, {worst:.0f} ms"


def report(live, durations_s=_DURATIONS_S):
    source, page_path = live.folder / "exercise.pcap", live.folder / "report.html"
    for seconds in durations_s:
        write_exercise(source, seconds)
        command = [sys.executable, "-c", _USAGE, *GATEWAY, "report", source, page_path, "--force"]
        used = subprocess.run(command, capture_output=True, check=True, cwd=ROOT).stdout
        cpu_s, peak_mib = map(float, used.split())
        source.unlink()
        pdus, text = (ENTITIES + 2) * seconds, page_path.read_text("utf-8")
        assert f"The network carried {pdus:,} PDUs" in text
        error = text.split("Every report is within ")[1].split(" of")[0]
        yield (
            f"report on {math.ceil(seconds / 60)} minutes of {ENTITIES:,} entities",
            f"{cpu_s:.0f} s of CPU, {1e6 * cpu_s / pdus:.0f} µs a PDU, {peak_mib:.0f} MiB;"
            f" a page of {page_path.stat().st_size / 1e6:.1f} MB, with tracks within {error}",
        )
    yield from _in_browser(page_path) if CHROMIUM else ()
