"""The gateway's recording. It is a series of takes, and each take has a `Recorder` of its own."""

import asyncio
import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gateway.capture.read.marks import MAX_MARKS
from gateway.capture.write.recorder import Recorder
from gateway.config.endpoint import Endpoint
from gateway.config.settings import Record, Settings
from gateway.engine.counters import Counters, Notice, Notify
from gateway.errors import InputError


def _record_of(settings: Settings) -> Record | None:
    """Returns the `record` section, with the endpoints filled in where it names none."""
    if (record := settings.record) is None:
        return None
    return record.model_copy(update={"endpoints": record.endpoints or tuple(settings.listeners())})


class Recording:
    """The settings, the current take, and the counters that all takes share."""

    def __init__(self, notify: Notify) -> None:
        self._notify = notify
        self._counters = Counters("recorder", ("recorded",), self._pass_on)
        self.settings: Record | None = None
        self.recorder: Recorder | None = None  # None between takes.
        self._marks = 0  # How many the current take has.

    def _pass_on(self, notice: Notice) -> None:
        """What the recorder loses is missing only from the file, so it is not called dropped."""
        detail = f"{notice.detail}; not recorded, but forwarding goes on"
        self._notify(notice._replace(detail=detail, is_loss=False))

    def open_take(self, record: Record, endpoints: Mapping[str, Endpoint]) -> Recorder:
        """Creates the next file. Raises InputError if it cannot."""
        return Recorder(record, record.endpoints, self._counters, endpoints=endpoints)

    def recorder_for(self, settings: Settings, undo: contextlib.AsyncExitStack) -> Recorder | None:
        """Returns the recorder that should run under new settings, which may be the current one.

        A reload leaves it to the operator whether a take is running, unless it turns `start` on.
        If it changes anything else in the section, the take goes on in a new file.
        """
        old, new = self.settings, _record_of(settings)
        if new is None:
            return None
        if old is not None and self.recorder is not None:
            if new == old.model_copy(update={"start": new.start}):
                return self.recorder
        elif not new.start or (old is not None and old.start):
            return None
        recorder = self.open_take(new, settings.endpoints)
        undo.push_async_callback(asyncio.to_thread, recorder.discard)
        return recorder

    def configure(self, settings: Settings) -> None:
        self.settings = _record_of(settings)

    def switch_to(self, recorder: Recorder | None) -> Recorder | None:
        """Makes a recorder the current one. Returns the one that it replaces, to be closed."""
        if recorder is self.recorder:
            return None
        replaced, self.recorder, self._marks = self.recorder, recorder, 0
        return replaced

    def mark(self, text: str) -> Path:
        """Puts a note in the current take, and returns the path of its file."""
        if self.recorder is None:
            raise InputError("nothing is being recorded, so there is no file to put the mark in")
        if self._marks >= MAX_MARKS:
            raise InputError(f"a take holds {MAX_MARKS:,} marks at most; start a new one")
        self.recorder.mark(text)
        self._marks += 1
        return self.recorder.path

    def status(self) -> dict[str, Any] | None:
        if self.settings is None:
            return None
        file = str(self.recorder.path) if self.recorder else None
        return self._counters.snapshot() | {"active": file is not None, "file": file}
