"""Records to pcapng from a thread of its own, so that no disk can hold up the network."""

import contextlib
import itertools
import os
import threading
from collections import deque
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gateway.capture.write.framing import pcapng_blocks, pcapng_header
from gateway.config.settings import Record
from gateway.dis.buffers import Ints
from gateway.dis.datagrams import Datagrams, concatenate
from gateway.engine.counters import Counters
from gateway.errors import InputError
from gateway.logs import log

MOST_QUEUED_BYTES = 64 << 20
_OVERHEAD_BYTES = 1024
_WRITE_EVERY_S = 0.05
_CLOSING_S = 5.0
_BATCHES_AT_ONCE = 64


class _Files:
    """The current file, which always ends with a whole block, and the ones after it."""

    def __init__(self, settings: Record, interfaces: Sequence[str], overwrite: bool) -> None:
        self._settings, self._header = settings, pcapng_header(interfaces)
        self._numbers = itertools.count(1)
        self._fd: int | None = None
        self._open(overwrite)

    def _open(self, overwrite: bool = False) -> None:
        first = Path(self._settings.path)
        flags = os.O_WRONLY | os.O_CREAT | getattr(os, "O_BINARY", 0)
        while self._fd is None:
            number = next(self._numbers)
            self.path = first if number == 1 else first.with_stem(f"{first.stem}-{number:04}")
            with contextlib.suppress(FileExistsError):
                self._fd = os.open(
                    self.path, flags | (os.O_TRUNC if overwrite else os.O_EXCL), 0o666
                )
        self._size, self._began = 0, np.inf
        log.info("recording to %s", self.path)
        with contextlib.suppress(OSError):  # A full disk shows again, with a count, at `write`.
            self._append(self._header)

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

    def write(self, batch: Datagrams, interface: Ints) -> tuple[int, str]:
        """Returns how many datagrams could not be written, and why."""
        blocks, ends = pcapng_blocks(batch, interface)
        done = 0
        try:
            while done < len(batch):
                if self._fd is None:
                    self._open()
                if not self._size:
                    self._append(self._header)
                start = ends[done - 1] if done else 0
                is_empty, self._began = self._began == np.inf, min(self._began, batch.time[done])
                fits = ends[done:] - start + self._size <= self._settings.rotate_size * 1e6
                fits &= batch.time[done:] < self._began + (self._settings.rotate_time or np.inf)
                fits[0] |= is_empty
                if count := len(fits) if fits.all() else int(fits.argmin()):
                    self._append(blocks[start : ends[done + count - 1]].tobytes())
                    done += count
                else:
                    self.close()
        except OSError as error:
            return len(batch) - done, f"cannot write {self.path}: {error.strerror}"
        return 0, ""

    def close(self) -> None:
        fd, self._fd = self._fd, None
        if fd is not None:
            os.close(fd)


class Recorder:
    """Every method is for the thread that made it, which alone touches the counters."""

    def __init__(
        self,
        settings: Record,
        interfaces: Sequence[str],
        counters: Counters,
        overwrite: bool = False,
    ) -> None:
        try:
            self._files = _Files(settings, interfaces, overwrite)
        except (OSError, ValueError) as error:
            cause = error.strerror if isinstance(error, OSError) else "not a file's name"
            raise InputError(f"cannot record to {settings.path}: {cause}") from None
        self.counters, self._interface_of = counters, {name: n for n, name in enumerate(interfaces)}
        self._queue: deque[tuple[int, Datagrams]] = deque()
        self._results: deque[tuple[int, int, int, str]] = deque()
        self._queued_bytes = self._queued = 0
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work, name="recorder", daemon=True)
        self._thread.start()

    def add(self, interface: str, batch: Datagrams) -> None:
        """The batch is timed since 1970."""
        if interface not in self._interface_of:
            return
        self.settle()
        if self._queued_bytes > MOST_QUEUED_BYTES:
            self.counters.lose(
                "disk_too_slow", len(batch), "datagrams were forwarded but not recorded"
            )
            return
        self._queued_bytes += len(batch.data) + _OVERHEAD_BYTES
        self._queued += len(batch)
        self._queue.append((self._interface_of[interface], batch))

    def settle(self) -> None:
        """Counts what the thread has done since the last call."""
        while self._results:
            size, count, failed, cause = self._results.popleft()
            self._queued_bytes, self._queued = self._queued_bytes - size, self._queued - count
            self.counters.counts["recorded"] += count - failed
            if failed:
                self.counters.lose("write_failed", failed, cause)

    def _work(self) -> None:
        while self._queue or not self._closing.wait(_WRITE_EVERY_S) or self._queue:
            taken = [self._queue.popleft() for _ in range(min(len(self._queue), _BATCHES_AT_ONCE))]
            if taken:
                interfaces, batches = zip(*taken, strict=True)
                batch, interface = (
                    concatenate(batches),
                    np.repeat(interfaces, list(map(len, batches))),
                )
                size = len(batch.data) + _OVERHEAD_BYTES * len(batches)
                self._results.append((size, len(batch), *self._files.write(batch, interface)))
        with contextlib.suppress(OSError):
            self._files.close()

    def wait_closed(self) -> None:
        """Blocks, and may be called from any thread. Follow it with `finish`."""
        self._closing.set()
        self._thread.join(_CLOSING_S)

    def finish(self) -> None:
        self.settle()
        if self._queued:
            self.counters.lose(
                "disk_too_slow", self._queued, "still unwritten when recording ended"
            )
