"""Records to pcapng from a separate thread, so that a slow disk cannot delay live traffic.

The thread competes with the event loop for the interpreter lock, so it wakes only every 50 ms and
works in short pieces.
"""

import contextlib
import itertools
import math
import os
import threading
import time
from collections import deque
from collections.abc import Collection, Mapping, Sequence
from operator import itemgetter
from pathlib import Path

from gateway.capture.read.endpoints import RecordedEndpoint, recorded_endpoint
from gateway.capture.read.marks import MAX_MARK_CHARACTERS, Mark
from gateway.capture.write.framing import PcapngHeader, mark_block, packet_blocks
from gateway.config.endpoint import Endpoint
from gateway.config.settings import Record
from gateway.dis.datagrams import Datagram, payload_bytes
from gateway.engine.counters import Counters
from gateway.errors import InputError
from gateway.logs import log
from gateway.text import printable

MAX_QUEUED_BYTES = 64 << 20
# The memory that a queued datagram takes beside its payload.
_OVERHEAD_BYTES = 200
_WRITE_EVERY_S = 0.05
_CLOSE_TIMEOUT_S = 5.0
_DATAGRAMS_AT_ONCE = 512
_DEFAULT_NAME = "recording.pcapng"


def _first_path(path: str) -> Path:
    """Returns the first file's path. If `path` names a folder, the file goes inside it."""
    if path.endswith(("/", os.sep)):
        with contextlib.suppress(FileExistsError):
            os.mkdir(path)
    elif not os.path.isdir(path):
        return Path(path)
    return Path(path, _DEFAULT_NAME)


class _Files:
    """The numbered files of one recording: run.pcapng, run-0002.pcapng and so on.

    The current file always ends with a whole block, even after a failed write.
    """

    def __init__(self, settings: Record, header: PcapngHeader, overwrite: bool) -> None:
        self._settings, self._header = settings, header
        self._first, self._numbers = _first_path(settings.path), itertools.count(1)
        if self._first.exists() and not self._first.is_file() and not overwrite:
            raise InputError(f"cannot record to {self._first}: it is not a regular file")
        self._fd: int | None = None
        self._open(overwrite)

    def _open(self, overwrite: bool = False) -> None:
        first = self._first
        flags = os.O_WRONLY | os.O_CREAT | getattr(os, "O_BINARY", 0)
        while self._fd is None:
            number = next(self._numbers)
            self.path = first if number == 1 else first.with_stem(f"{first.stem}-{number:04}")
            with contextlib.suppress(FileExistsError):
                self._fd = os.open(
                    self.path, flags | (os.O_TRUNC if overwrite else os.O_EXCL), 0o666
                )
        self._size, self._header_size, self._began = 0, 0, math.inf
        log.info("recording to %s", self.path)
        with contextlib.suppress(OSError):  # If the disk is full, `write` reports it with a count.
            self._append_header()

    def _append_header(self) -> None:
        """Writes what the file lacks of the header, which grows when a frame changes."""
        header = self._header.data
        self._append(header[self._header_size :])
        self._header_size = len(header)

    def _append(self, data: bytes) -> None:
        assert self._fd is not None
        try:
            view = memoryview(data)
            while view:
                view = view[os.write(self._fd, view) :]
        except OSError:
            with contextlib.suppress(OSError):
                os.ftruncate(self._fd, self._size)
                os.lseek(self._fd, self._size, os.SEEK_SET)
            raise
        self._size += len(data)

    def _room_for(self, blocks: list[bytes], times: list[float]) -> int:
        """Returns how many blocks fit in the current file. An empty file takes at least one."""
        is_empty = self._began == math.inf
        if is_empty:
            self._began = times[0]
        room = self._settings.rotate_size * 1e6 - self._size
        until = self._began + (self._settings.rotate_time or math.inf)
        if sum(map(len, blocks)) <= room and times[-1] < until:
            return len(blocks)
        for count, size in enumerate(itertools.accumulate(map(len, blocks))):
            if size > room or times[count] >= until:
                break
        return max(count, is_empty)

    def write(self, blocks: list[bytes], times: list[float]) -> tuple[int, str]:
        """Returns how many blocks could not be written, and why."""
        try:
            while blocks:
                if self._fd is None:
                    self._open()
                self._append_header()
                if count := self._room_for(blocks, times):
                    self._append(b"".join(blocks[:count]))
                    blocks, times = blocks[count:], times[count:]
                else:
                    self.close()
        except OSError as error:
            return len(blocks), f"cannot write {self.path}: {error.strerror}"
        return 0, ""

    def close(self) -> None:
        fd, self._fd = self._fd, None
        if fd is not None:
            os.close(fd)


class Recorder:
    """Queues datagrams for a writer thread, and counts how many were recorded or lost.

    Each name in `interfaces` becomes a pcapng interface, which stores the frames of the endpoint
    with that name in `endpoints`. Only `wait_closed` may be called from another thread than the one
    that made the recorder, because the counters have no lock.
    """

    def __init__(
        self,
        settings: Record,
        interfaces: Sequence[str],
        counters: Counters,
        overwrite: bool = False,
        endpoints: Mapping[str, Endpoint] | None = None,
    ) -> None:
        self.counters, self._header = counters, PcapngHeader()
        self._interface_of = dict.fromkeys(interfaces, 0)
        self._endpoints: Mapping[str, Endpoint] | None = None
        self.store_frames(endpoints or {})
        if not interfaces:
            self._header.interface_of(None)  # A mark needs an interface.
        try:
            self._files = _Files(settings, self._header, overwrite)
        except (OSError, ValueError) as error:
            cause = error.strerror if isinstance(error, OSError) else "not a file's name"
            raise InputError(f"cannot record to {settings.path}: {cause}") from None
        # Each entry is a mark, or an interface's number, its datagrams, and their cost in bytes.
        self._queue: deque[Mark | tuple[int, Collection[Datagram], int]] = deque()
        # Each entry is the bytes freed, the datagrams taken, how many of them failed, and why.
        self._results: deque[tuple[int, int, int, str]] = deque()
        self._queued_bytes = self._queued = 0
        self.utc_offset = 0.0  # Adding this to a datagram's time gives Unix time.
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work, name="recorder", daemon=True)
        self._thread.start()

    @property
    def path(self) -> Path:
        """The file that is being written."""
        return self._files.path

    def add(self, interface: str, datagrams: Collection[Datagram]) -> None:
        """Queues datagrams without blocking. An interface that is not being recorded is ignored."""
        if (number := self._interface_of.get(interface)) is None:
            return
        if self._results:
            self.settle()
        if self._queued_bytes > MAX_QUEUED_BYTES:
            detail = "datagrams come faster than the disk takes them"
            self.counters.lose("disk_too_slow", len(datagrams), detail)
            return
        size = _OVERHEAD_BYTES * len(datagrams) + payload_bytes(datagrams)
        self._queued_bytes += size
        self._queued += len(datagrams)
        self._queue.append((number, datagrams, size))

    def store_frames(self, endpoints: Mapping[str, Endpoint]) -> None:
        """Gives the datagrams that are added from now on the frames of these endpoints."""
        if endpoints is self._endpoints:
            return
        self._endpoints = endpoints
        for name in self._interface_of:
            settings = endpoints.get(name)
            recorded = recorded_endpoint(name, settings) if settings else RecordedEndpoint(name)
            self._interface_of[name] = self._header.interface_of(recorded)

    def mark(self, text: str) -> Mark:
        """Queues a note with the present time, and returns it. A failure to write it is logged.

        Raises ValueError if the text is empty or too long, or if the disk has fallen behind.
        """
        if not 0 < len(text) <= MAX_MARK_CHARACTERS:
            raise ValueError(f"a mark needs from 1 to {MAX_MARK_CHARACTERS:,} characters")
        self.settle()
        if self._queued_bytes > MAX_QUEUED_BYTES:
            raise ValueError("the mark was not recorded, because the disk has fallen behind")
        mark = Mark(time.time(), text)
        self._queued_bytes += _OVERHEAD_BYTES + len(text)
        self._queue.append(mark)
        return mark

    def settle(self) -> None:
        """Updates the counters with what the writer thread has done since the last call."""
        while self._results:
            size, count, failed, cause = self._results.popleft()
            self._queued_bytes, self._queued = self._queued_bytes - size, self._queued - count
            self.counters.counts["recorded"] += count - failed
            if failed:
                self.counters.lose("write_failed", failed, cause)

    def _write_some(self, max_batches: int) -> int:
        """Writes one short piece of the queue, and returns how many batches that was."""
        taken: list[tuple[int, Collection[Datagram]]] = []
        datagrams, size = list[Datagram](), 0
        while len(taken) < max_batches and len(datagrams) < _DATAGRAMS_AT_ONCE:
            if isinstance(entry := self._queue[0], Mark):
                break
            interface, batch, batch_size = entry
            self._queue.popleft()
            taken.append((interface, batch))
            datagrams += batch
            size += batch_size
        blocks = []
        for interface, run in itertools.groupby(taken, itemgetter(0)):
            joined = itertools.chain.from_iterable(map(itemgetter(1), run))
            blocks += packet_blocks(joined, interface, self.utc_offset)
        times = [datagram.time for datagram in datagrams]
        self._results.append((size, len(blocks), *self._files.write(blocks, times)))
        return len(taken)

    def _write_mark(self, mark: Mark) -> None:
        failed, cause = self._files.write([mark_block(mark)], [mark.time - self.utc_offset])
        if failed:
            log.warning("the mark '%s' was not recorded: %s", printable(mark.text), cause)
        self._results.append((_OVERHEAD_BYTES + len(mark.text), 0, 0, ""))

    def _work(self) -> None:
        is_closing = False
        while not is_closing:
            is_closing = self._closing.wait(_WRITE_EVERY_S)
            # Later arrivals wait for the next round, so that the thread sleeps even under load.
            due = len(self._queue)
            while due:
                if isinstance(entry := self._queue[0], Mark):
                    self._write_mark(entry)
                    self._queue.popleft()
                    due -= 1
                else:
                    due -= self._write_some(due)
        with contextlib.suppress(OSError):
            self._files.close()

    def wait_closed(self) -> None:
        """Blocks until the queue is written, for a few seconds at most. Call `finish` next."""
        self._closing.set()
        self._thread.join(_CLOSE_TIMEOUT_S)

    def finish(self) -> None:
        """Updates the counters for the last time. Whatever is still queued counts as lost."""
        self.settle()
        if self._queued:
            self.counters.lose(
                "disk_too_slow", self._queued, "still unwritten when recording ended"
            )

    def discard(self) -> None:
        """Stops a recorder that was never given a datagram, and removes its file. It blocks."""
        self.wait_closed()
        with contextlib.suppress(OSError):
            self._files.path.unlink()
            log.info("removed the unused recording %s", self._files.path)
