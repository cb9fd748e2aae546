"""Runs a flight log through the commands, and reads the result apart from the gateway's code."""

import json
import re
import shlex
from typing import NamedTuple

import numpy as np
import pyproj

from tests.support import wire
from tests.support.physics import geodetic, to_angles, world_from_ned
from tests.support.programs import invoke


class Report(NamedTuple):
    """One entity state that was made from a flight log, in geodetic terms."""

    time: float
    entity: tuple
    marking: str
    lat: float
    lon: float
    height: float
    heading: float
    pitch: float
    roll: float
    speed: float
    state: wire.State


def reports_in(path):
    found = []
    for time, state in wire.states_in(wire.read_pcap(path)):
        lat, lon, height = geodetic(state.position)
        angles = to_angles(world_from_ned(lat, lon).inv() * state.attitude, degrees=True)
        marking, speed = state.raw[129:140].rstrip(b"\0").decode(), np.linalg.norm(state.velocity)
        found.append(Report(time, state.entity, marking, lat, lon, height, *angles, speed, state))
    return found


class Logs:
    """Runs commands on flight logs. `said` is what the last one wrote to standard error."""

    def __init__(self, folder):
        self._folder, self.said = folder, ""

    def _files(self, contents):
        for number, content in enumerate(contents):
            path = self._folder / f"log{number}"
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
            yield path

    def convert(self, *contents, columns=(), to="pcap", status=0):
        options, out = [f"--column={each}" for each in columns], self._folder / f"out.{to}"
        result = invoke("convert", *self._files(contents), out, "--force", *options, status=status)
        self.said = result.stderr
        return None if status else reports_in(out) if to == "pcap" else out.read_text()

    def refusal(self, *contents, columns=()):
        self.convert(*contents, columns=columns, status=2)
        return self.said

    def info(self, content):
        return json.loads(invoke("info", *self._files([content]), "--json").stdout)

    def advice(self):
        """The values of the --column options that the last command advised."""
        typed = re.findall(r"--column ('[^']*'|\S*[^\s,;])", self.said)
        return [shlex.split(each)[0] for each in typed if "TITLE" not in each]

    def follow_advice(self, *contents, status=2):
        """Runs the command, then again with the options that it advised."""
        self.convert(*contents, status=status)
        assert self.advice(), self.said
        return self.convert(*contents, columns=self.advice())


def table(titles, rows):
    return "".join(",".join(map(str, row)) + "\n" for row in [[titles], *rows])


def position(north_m, east_m=0):
    """The latitude and longitude this far from 36 N, 123 W."""
    lon, lat, _ = pyproj.Geod(ellps="WGS84").fwd(
        -123, 36, np.degrees(np.arctan2(east_m, north_m)), np.hypot(north_m, east_m)
    )
    return round(lat, 8), round(lon, 8)


def speeds(reports):
    return [report.speed for report in reports]


def speeds_between(reports):
    """Returns the speeds that the positions and times give, ignoring the reported velocities."""
    steps = np.diff([report.state.position for report in reports], axis=0)
    return np.linalg.norm(steps, axis=1) / np.diff([report.time for report in reports])
