"""Log lines on standard error, as text or JSON, with repeats held to a limited rate."""

import json
import logging
import sys
import time
from collections.abc import Callable
from datetime import UTC, datetime

from gateway.engine.counters import Notice
from gateway.text import printable

log = logging.getLogger("dis-gateway")

REPEAT_S = 10.0
_MOST_REMEMBERED = 10_000


class _Handler(logging.Handler):
    def __init__(self, style: str) -> None:
        super().__init__()
        self._style = style

    def emit(self, record: logging.LogRecord) -> None:
        moment, level = datetime.fromtimestamp(record.created, UTC), record.levelname.lower()
        message = printable(record.getMessage())
        trace = logging.Formatter().formatException(record.exc_info) if record.exc_info else ""
        if self._style == "json":
            fields = {"time": moment.isoformat(timespec="milliseconds"), "level": level}
            fields |= {"message": message, **getattr(record, "fields", {})}
            line = json.dumps(fields | ({"traceback": trace} if trace else {}))
        else:
            clock = f"{moment.astimezone():%H:%M:%S} " if self._style == "text" else ""
            label = f"{level}: " if record.levelno > logging.INFO else ""
            line = f"{clock}{label}{message}\n{trace}".rstrip()
        try:
            # Looked up each time, so that a progress bar can step in front of it.
            print(line, file=sys.stderr, flush=True)
        except OSError:
            self.handleError(record)


def set_up_logging(style: str) -> None:
    """`text`, `json`, or `bare` for commands whose lines need no time."""
    logging.getLogger().handlers = [_Handler(style)]
    log.setLevel(logging.INFO)


class NoticeLog:
    """Logs a warning at once, and its repeats as one line in `REPEAT_S`. Logs the rest once."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._said: set[tuple[str, str]] = set()
        self._quiet_until: dict[tuple[str, str], float] = {}
        self._held: dict[tuple[str, str], Notice] = {}

    def __call__(self, notice: Notice) -> None:
        if not notice.is_warning:
            if (notice.place, notice.detail) not in self._said and len(
                self._said
            ) < _MOST_REMEMBERED:
                self._said.add((notice.place, notice.detail))
                self._write(notice, "")
            return
        key = notice.place, notice.reason
        if key in self._held or self._clock() < self._quiet_until.get(key, -1.0):
            earlier = self._held[key].amount if key in self._held else 0
            self._held[key] = notice._replace(amount=notice.amount + earlier)
        else:
            self._quiet_until[key] = self._clock() + REPEAT_S
            self._write(notice, "")

    def flush(self, *, everything: bool = False) -> None:
        for key in [k for k in self._held if everything or self._clock() >= self._quiet_until[k]]:
            self._quiet_until[key] = self._clock() + REPEAT_S
            self._write(self._held.pop(key), " more")

    @staticmethod
    def _write(notice: Notice, more: str) -> None:
        what = notice.detail + (f" (from {notice.sender})" if notice.sender else "")
        if notice.is_loss:
            what = f"dropped {notice.amount:,}{more}, {notice.reason}: {what}"
        elif notice.is_warning:
            times = f" x{notice.amount:,}{more}" if more or notice.amount > 1 else ""
            what = f"{notice.reason}{times}: {what}"
        fields = {"place": notice.place, "reason": notice.reason, "count": notice.amount}
        fields |= {"sender": notice.sender} if notice.sender else {}
        level = logging.WARNING if notice.is_warning else logging.INFO
        log.log(level, "%s: %s", notice.place, what, extra={"fields": fields})
