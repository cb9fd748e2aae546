"""A flight log, read whole from a stream."""

import re
from collections.abc import Callable, Iterator

import numpy as np

from gateway.capture.read.stream import Stream
from gateway.dis.datagrams import Datagrams
from gateway.errors import InputError
from gateway.formats.logs import acmi, dataflash, gpx, json_rows, rows
from gateway.formats.logs.cleaning import clean_track
from gateway.formats.logs.motion import motion_of
from gateway.formats.logs.plausibility import warnings_for
from gateway.formats.logs.states import track_datagrams
from gateway.formats.logs.table import read_table
from gateway.formats.logs.titles import TrackOptions
from gateway.text import encoding_of, printable

_CSV = "CSV track"
_HEAD_BYTES = 1 << 16
# How each format is known from its start, and how it becomes rows.
_FORMATS: dict[str, tuple[Callable[[str], bool], Callable[[Stream], Iterator[rows.Row]]]] = {
    "ACMI": (acmi.is_acmi, lambda stream: acmi.acmi_rows(stream.lines(), stream.warn)),
    "GPX": (gpx.is_gpx, lambda stream: gpx.gpx_rows(stream.text(), stream.warn)),
    "ArduPilot log": (
        dataflash.is_dataflash,
        lambda stream: dataflash.dataflash_rows(stream.lines()),
    ),
    "JSON Lines track": (
        json_rows.is_json_lines,
        lambda stream: json_rows.json_lines_rows(stream.lines(), stream.warn),
    ),
    "JSON track": (
        json_rows.is_json_array,
        lambda stream: json_rows.json_array_rows(stream.text(), stream.warn),
    ),
}


def format_of(head: str, options: TrackOptions) -> str | None:
    for name, (is_one, _) in _FORMATS.items():
        if is_one(head):
            return name
    return _CSV if not re.match(r"\s*<", head) and rows.is_csv(head, options) else None


class FlightLog:
    """A log's track and its motion. Raises InputError if the log gives no track."""

    def __init__(self, stream: Stream, log_format: str, options: TrackOptions) -> None:
        self._aligned_at = options.aligned_at
        head = stream.buffer[:_HEAD_BYTES].decode(encoding_of(stream.buffer), "replace")
        if log_format == _CSV:
            found = rows.csv_rows(stream.lines(), options, stream.warn)
        else:
            found = _FORMATS[log_format][1](stream)
        try:
            self.track = clean_track(read_table(found, head, options, stream.warn), stream.warn)
        except ValueError as error:
            raise InputError(printable(f"{stream.name}: {error}")) from None
        self._motion = motion_of(self.track, self._aligned_at, stream.warn)
        for warning in warnings_for(self.track, self._motion):
            stream.warn(warning)

    def row_positions(self) -> list[float]:
        """The rows' times, in seconds from the first, to the microsecond."""
        times = np.unique(self.track.time)
        positions: list[float] = (times - times[:1]).round(6).tolist()
        return positions

    def datagrams(self, *, heartbeats: bool) -> Iterator[Datagrams]:
        return track_datagrams(self.track, self._motion, self._aligned_at, heartbeats=heartbeats)
