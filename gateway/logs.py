"""Log lines on standard error, as text or JSON.

Two rules keep the log from harming live traffic. Inside `background_logging`, a thread does the
writing, so a full pipe or a paused console cannot block the event loop. And every message that
traffic can cause is rate-limited: notices by `NoticeLog`, and other lines by their call site.
"""

import contextlib
import json
import logging
import sys
import threading
import time
from collections import OrderedDict, deque
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Generic, TextIO, TypeVar

from gateway.engine.counters import Notice
from gateway.text import count_of, printable

log = logging.getLogger("dis-gateway")
# For lines whose number the user decides, such as status lines, and for those limited already.
unlimited_log = log.getChild("unlimited")

RATE_WINDOW_S = 10.0
MAX_INFO_NOTICES_PER_WINDOW = 10
MAX_LINES_PER_WINDOW = 20
MAX_QUEUED_CHARACTERS = 1 << 20
_MAX_REMEMBERED_NOTICES = 10_000
_CLOSE_TIMEOUT_S = 2.0

T = TypeVar("T")


@dataclass
class _Window(Generic[T]):
    """One kind of message, during one period of `RATE_WINDOW_S`."""

    end: float
    lines_left: int
    latest: T
    suppressed: int = 0


class _RateLimit(Generic[T]):
    """Allows a few messages of each kind in every window, and counts the rest."""

    def __init__(self, max_lines: int, clock: Callable[[], float]) -> None:
        self._max_lines, self._clock = max_lines, clock
        self._windows: dict[Hashable, _Window[T]] = {}

    def allows(self, kind: Hashable, message: T, amount: int = 1) -> bool:
        window, now = self._windows.get(kind), self._clock()
        if window is None or (now >= window.end and not window.suppressed):
            window = self._windows[kind] = _Window(now + RATE_WINDOW_S, self._max_lines, message)
        if window.lines_left:
            window.lines_left -= 1
            return True
        window.latest = message
        window.suppressed += amount
        return False

    def take_suppressed(self, everything: bool) -> Iterator[tuple[T, int]]:
        """Yields the latest message and the suppressed amount of each window that has ended."""
        now = self._clock()
        for kind, window in list(self._windows.items()):
            if window.suppressed and (everything or now >= window.end):
                # While a flood lasts, this summary is the only line of each window.
                self._windows[kind] = _Window(now + RATE_WINDOW_S, 0, window.latest)
                yield window.latest, window.suppressed


class _Formatter(logging.Formatter):
    """Formats a record in the style `text`, `json` or `bare`, with control characters escaped."""

    style = "bare"

    def format(self, record: logging.LogRecord) -> str:
        moment, level = datetime.fromtimestamp(record.created, UTC), record.levelname.lower()
        message = printable(record.getMessage())
        trace = self.formatException(record.exc_info) if record.exc_info else ""
        if self.style == "json":
            fields = {"time": moment.isoformat(timespec="milliseconds"), "level": level}
            fields |= {"message": message, **getattr(record, "fields", {})}
            return json.dumps(fields | ({"traceback": trace} if trace else {}))
        clock = f"{moment.astimezone():%H:%M:%S} " if self.style == "text" else ""
        label = f"{level}: " if record.levelno > logging.INFO else ""
        return "\n".join([f"{clock}{label}{message}", *map(printable, trace.splitlines())])


_formatter = _Formatter()


def _line(level: int, message: str, **fields: object) -> str:
    """Formats a line that the log writes about itself."""
    record = log.makeRecord(log.name, level, "", 0, message, (), None, extra={"fields": fields})
    return _formatter.format(record)


def _write(line: str, stream: TextIO | None) -> bool:
    """Returns whether the line was written. A closed pipe or a full disk is not fatal."""
    if stream is None:  # The process was started without standard error.
        return False
    try:
        stream.write(line + "\n")
        stream.flush()
    except OSError:
        return False
    return True


def _private_stderr() -> TextIO:
    """Opens standard error again, with a lock of its own.

    Python aborts at exit if a thread that is stuck in a write still holds the lock of `sys.stderr`.
    """
    try:
        descriptor, encoding = sys.stderr.fileno(), sys.stderr.encoding
        return open(descriptor, "w", encoding=encoding, errors="backslashreplace", closefd=False)
    except (AttributeError, OSError):  # It is not a real file.
        return sys.stderr


class _BackgroundWriter:
    """A thread that writes log lines from a bounded queue. A full queue drops its oldest lines."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._lines: deque[str] = deque()
        self._characters = self._dropped = 0
        self._limit = _RateLimit[logging.LogRecord](MAX_LINES_PER_WINDOW, time.monotonic)
        self._is_closing = False
        self._stderr, self._private_stderr = sys.stderr, _private_stderr()
        self._thread = threading.Thread(target=self._work, name="log", daemon=True)
        self._thread.start()

    def add(self, record: logging.LogRecord) -> None:
        call_site = record.pathname, record.lineno
        with self._changed:
            if record.name == unlimited_log.name or self._limit.allows(call_site, record):
                self._enqueue(_formatter.format(record))
                self._changed.notify()

    def _enqueue(self, line: str) -> None:
        self._lines.append(line)
        self._characters += len(line)
        while self._characters > MAX_QUEUED_CHARACTERS and len(self._lines) > 1:
            self._characters -= len(self._lines.popleft())
            self._dropped += 1

    def _enqueue_summaries(self) -> None:
        for record, count in self._limit.take_suppressed(everything=self._is_closing):
            summary = f"{record.getMessage()} (the last of {count:,} more like this)"
            self._enqueue(_line(record.levelno, summary, count=count))

    def _next_line(self) -> tuple[str | None, int]:
        """Waits for a line. Returns it, or None at the end, and how many were dropped before it."""
        with self._changed:
            while not self._lines:
                self._enqueue_summaries()
                if self._is_closing and not self._lines:
                    return None, 0
                self._changed.wait_for(lambda: self._lines or self._is_closing, timeout=1.0)
            line, dropped, self._dropped = self._lines.popleft(), self._dropped, 0
            self._characters -= len(line)
            return line, dropped

    def _work(self) -> None:
        missing = 0
        while True:
            line, dropped = self._next_line()
            if line is None:
                return
            # A progress bar replaces `sys.stderr` while it is shown, to keep lines above itself.
            stream = self._private_stderr if sys.stderr is self._stderr else sys.stderr
            if missing := missing + dropped:
                message = f"dropped {count_of(missing, 'log line')}: standard error was blocked"
                if _write(_line(logging.WARNING, message, count=missing), stream):
                    missing = 0
            if not _write(line, stream):
                missing += 1

    def close(self) -> None:
        """Waits only briefly, so that a blocked log cannot keep the process from exiting."""
        with self._changed:
            self._is_closing = True
            self._changed.notify()
        self._thread.join(_CLOSE_TIMEOUT_S)


class _Handler(logging.Handler):
    """Passes each record to the background writer if there is one, or else writes it at once."""

    writer: _BackgroundWriter | None = None

    def emit(self, record: logging.LogRecord) -> None:
        if self.writer is not None:
            self.writer.add(record)
        else:
            # sys.stderr is looked up each time, so that a progress bar can replace it.
            _write(_formatter.format(record), sys.stderr)


_handler = _Handler()


def set_up_logging(style: str) -> None:
    """The style is `text`, `json`, or `bare` for commands whose lines need no time."""
    _formatter.style = style
    logging.getLogger().handlers = [_handler]
    log.setLevel(logging.INFO)


@contextlib.contextmanager
def background_logging() -> Iterator[None]:
    """Inside this block, logging never waits and is rate-limited. Blocks may be nested."""
    if _handler.writer is not None:
        yield
        return
    writer = _handler.writer = _BackgroundWriter()
    logging.captureWarnings(True)
    try:
        yield
    finally:
        logging.captureWarnings(False)
        writer.close()
        _handler.writer = None


class NoticeLog:
    """Logs the notices of `Counters`, with a rate limit for each place and reason.

    A warning is logged at once, and its repeats are summed into one line for each window.
    An informational notice is logged only the first time that its text is seen. When many
    different texts come at once, the first few are logged and the rest are summed in the same way.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._seen: OrderedDict[tuple[str, str], None] = OrderedDict()
        self._warnings = _RateLimit[Notice](1, clock)
        self._infos = _RateLimit[Notice](MAX_INFO_NOTICES_PER_WINDOW, clock)

    def __call__(self, notice: Notice) -> None:
        kind = notice.place, notice.reason
        if notice.is_warning:
            if self._warnings.allows(kind, notice, notice.amount):
                self._log(notice)
        elif self._is_new(notice) and self._infos.allows(kind, notice):
            self._log(notice)

    def _is_new(self, notice: Notice) -> bool:
        if (key := (notice.place, notice.detail)) in self._seen:
            return False
        self._seen[key] = None
        if len(self._seen) > _MAX_REMEMBERED_NOTICES:
            self._seen.popitem(last=False)
        return True

    def flush(self, *, everything: bool = False) -> None:
        """Logs the sums of the windows that have ended. Call it about once a second."""
        for limit in (self._warnings, self._infos):
            for notice, amount in limit.take_suppressed(everything):
                self._log(notice._replace(amount=amount), is_sum=True)

    @staticmethod
    def _log(notice: Notice, is_sum: bool = False) -> None:
        text = notice.detail + (f" (from {notice.sender})" if notice.sender else "")
        amount = f"{notice.amount:,}{' more' if is_sum else ''}"
        if notice.is_loss:
            text = f"dropped {amount}, {notice.reason}: {text}"
        elif is_sum or (notice.is_warning and notice.amount > 1):
            text = f"{notice.reason} x{amount}: {text}"
        elif notice.is_warning:
            text = f"{notice.reason}: {text}"
        fields = {"place": notice.place, "reason": notice.reason, "count": notice.amount}
        fields |= {"sender": notice.sender} if notice.sender else {}
        level = logging.WARNING if notice.is_warning else logging.INFO
        unlimited_log.log(level, "%s: %s", notice.place, text, extra={"fields": fields})
