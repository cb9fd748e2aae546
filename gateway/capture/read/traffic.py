"""`Traffic`: the way to read a recording's datagrams, in the standard frame and with its marks.

    traffic = Traffic([Recording(path, warn)], selection, start, end)
    for batch in traffic:               # `Datagrams` in the standard frame, never empty
        source.receive(batch)
    traffic.marks                       # Complete once the loop has ended.

A command gets one from `cli.options.open_traffic`. Each pass streams in constant memory.

- `with_marks(traffic, traffic.marks)` puts each mark in its place among the batches.
- `as_recorded()` gives the bytes as they came, for captures and the doctor. Each of its batches
  also has `in_standard_frame()`, so one pass can feed consumers of both kinds.
- `time_of(at)` turns a TIME into a time on the batches' clock.
"""

import functools
import math
from collections.abc import Iterable, Iterator, Sequence

from gateway.capture.read.endpoints import conventions_of
from gateway.capture.read.marks import Mark
from gateway.capture.read.reader import Recording, merged
from gateway.capture.read.standard import checking_places, with_standard_payloads
from gateway.capture.read.times import Time, Timeline
from gateway.dis.datagrams import Datagrams
from gateway.engine.selection import Selection
from gateway.errors import InputError
from gateway.text import printable


class Traffic:
    """What a user asked for from one recording, or from several that are merged by time.

    `start_s` and `end_s` count from `origin`, which is the time of the first datagram, whatever
    is selected. A TIME that is not in seconds takes an extra pass, which a pipe does not allow.
    """

    def __init__(
        self,
        recordings: Sequence[Recording],
        selection: Selection | None = None,
        start: Time | None = None,
        end: Time | None = None,
    ) -> None:
        self.recordings, self._selection = recordings, selection or Selection()
        self.origin = math.nan  # It is known once the first batch has been read.
        self.marks: list[Mark] = []  # Those from the start to the end that have been read.
        self.start_s, self.end_s = -math.inf, math.inf
        # `--start 0` cuts nothing, not even a datagram that was stamped just before the first.
        if start is not None and start.seconds != 0:
            self.start_s = self._seconds_to(start, may_precede=True)
        if end is not None:
            self.end_s = self._seconds_to(end, may_follow=True)
        if end and self.end_s <= max(self.start_s, 0.0):
            than = (
                f"--start ({start.text})" if start and self.start_s >= 0 else "the first datagram"
            )
            raise InputError(printable(f"--end ({end.text}) must be later than {than}"))

    def warn(self, message: str) -> None:
        """Tells the user once. The message is about all the inputs."""
        self.recordings[0].warn(message, ", ".join(each.name for each in self.recordings))

    @property
    def has_frames(self) -> bool:
        """Whether what has been read so far stores a frame that is not standard DIS."""
        endpoints = (each for recording in self.recordings for each in recording.endpoints.all())
        return any(each.settings and conventions_of(each.settings) for each in endpoints)

    @functools.cached_property
    def _timeline(self) -> Timeline:
        first, last = math.nan, -math.inf
        for batch in merged(self.recordings):
            first = float(batch.time[0]) if math.isnan(first) else first
            last = max(last, float(batch.time.max()))
        if math.isnan(first):
            raise InputError("the recording holds no DIS, so no time can be found in it")
        self.origin = first
        return Timeline(first, last, [mark for each in self.recordings for mark in each.marks])

    def _seconds_to(
        self, time: Time, *, may_precede: bool = False, may_follow: bool = False
    ) -> float:
        if time.seconds is not None:
            return time.seconds
        return self._timeline.seconds_to(time, may_precede=may_precede, may_follow=may_follow)

    def time_of(self, time: Time) -> float:
        """Returns a time on the batches' clock. Raises InputError if it is not in the recording."""
        return self._timeline.first + self._timeline.seconds_to(time)

    def __iter__(self) -> Iterator[Datagrams]:
        batches = (batch.in_standard_frame() for batch in self.as_recorded())
        return checking_places(batches, self.warn)

    def as_recorded(self) -> Iterator[Datagrams]:
        """Yields the selected datagrams from the start to the end, with their original bytes."""
        return self.cut(self._selected())

    def selected(self) -> Iterator[Datagrams]:
        """Yields the selected datagrams before the cut, for a reader that follows the entities."""
        return checking_places(self._selected(), self.warn)

    def _selected(self) -> Iterator[Datagrams]:
        return self._selection.apply(with_standard_payloads(self.until_end(), self.warn))

    def until_end(self) -> Iterator[Datagrams]:
        """Yields every datagram from the very first, so that entities are known by the start."""
        self.marks.clear()
        self.origin, latest_s = math.nan, -math.inf
        marks_taken = [0] * len(self.recordings)
        for batch in merged(self.recordings):
            self.origin = float(batch.time[0]) if math.isnan(self.origin) else self.origin
            self._take_marks(marks_taken)
            yield batch
            latest_s = max(latest_s, round(batch.time.max() - self.origin, 6))
            if batch.time.min() - self.origin > self.end_s:
                break
        self._take_marks(marks_taken)
        if -math.inf < latest_s < self.start_s:
            self.warn(f"--start is after the last datagram, which is at {latest_s:.3f} s")

    def _take_marks(self, taken: list[int]) -> None:
        """Adds the marks that were read since the last call. `taken` counts each input's."""
        new = []
        for index, recording in enumerate(self.recordings):
            new += recording.marks[taken[index] :]
            taken[index] = len(recording.marks)
        for mark in sorted(new, key=lambda mark: mark.time):
            seconds = round(mark.time - self.origin, 6)
            if not (seconds < self.start_s or seconds > self.end_s):
                self.marks.append(mark)

    def cut(self, batches: Iterable[Datagrams]) -> Iterator[Datagrams]:
        """Keeps what lies from the start to the end, of batches that were made from `until_end`."""
        for batch in batches:
            if self.start_s > -math.inf or self.end_s < math.inf:
                seconds = (batch.time - self.origin).round(6)
                batch = batch.take((seconds >= self.start_s) & (seconds <= self.end_s))
            if batch:
                yield batch
