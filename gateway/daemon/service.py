"""The running gateway: the daemon, with the recorder and the monitor where they are configured."""

import asyncio
import contextlib
import functools
import time
from collections.abc import AsyncIterator, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gateway.capture.write.recorder import Recorder
from gateway.config.settings import Settings
from gateway.daemon.control import Control, Reload, mutes_status
from gateway.daemon.daemon import Daemon
from gateway.daemon.recording import Recording
from gateway.daemon.status import status_line, traffic_line
from gateway.dis.datagrams import Datagram
from gateway.engine.counters import Notice
from gateway.engine.mutes import MUTE_CHANGED
from gateway.errors import InputError, RunError
from gateway.logs import NoticeLog, log, unlimited_log

if TYPE_CHECKING:
    from gateway.monitor.server import Monitor


class Service:
    """Owns the daemon, the recording and the monitor, and reconfigures them as one."""

    def __init__(self, settings: Settings, reload: Reload | None = None) -> None:
        self._notices = NoticeLog()
        self.daemon = Daemon(settings, self._log_notice)
        self.monitor: Monitor | None = None
        self.recording = Recording(self._notices)
        self._control = Control(self, reload)
        self._closing_monitors: set[asyncio.Task[None]] = set()
        self._change_lock, self._is_closed = asyncio.Lock(), False
        self._last_status: dict[str, Any] | None = None

    def _log_notice(self, notice: Notice) -> None:
        """Every change of a mute is logged. `NoticeLog` would leave out one that it has seen."""
        if notice.reason == MUTE_CHANGED:
            unlimited_log.info("%s: %s", notice.place, notice.detail)
        else:
            self._notices(notice)

    @contextlib.asynccontextmanager
    async def _changing(self) -> AsyncIterator[None]:
        """Makes reloads, takes and the stop happen one at a time."""
        async with self._change_lock:
            if self._is_closed:
                raise RunError("the gateway is stopping")
            yield

    async def configure(self, settings: Settings) -> None:
        """Starts or reloads. If it raises, the old configuration is still in force."""
        async with self._changing():
            async with contextlib.AsyncExitStack() as undo:
                monitor = await self._monitor_for(settings, undo)
                recorder = self.recording.recorder_for(settings, undo)
                await self.daemon.configure(settings)
                undo.pop_all()
            if monitor is not None and settings.monitor is not None:
                monitor.update(settings.monitor)
            self.recording.configure(settings)
            await self._switch_to(monitor, recorder)

    async def start_take(self) -> Path:
        """Begins recording to a new file, and returns its path."""
        async with self._changing():
            if (record := self.recording.settings) is None:
                raise InputError("the configuration has no `record` section to say where to record")
            if self.recording.recorder is not None:
                raise InputError(f"already recording to {self.recording.recorder.path}")
            endpoints = self.daemon.engine.settings.endpoints
            recorder = await asyncio.to_thread(self.recording.open_take, record, endpoints)
            await self._switch_to(self.monitor, recorder)
            return recorder.path

    async def stop_take(self) -> Path:
        """Ends the recording, and returns the path of its last file once that is complete."""
        async with self._changing():
            if (recorder := self.recording.recorder) is None:
                raise InputError("nothing is being recorded")
            await self._switch_to(self.monitor, None)
            return recorder.path

    async def _monitor_for(
        self, settings: Settings, undo: contextlib.AsyncExitStack
    ) -> "Monitor | None":
        """Returns the running monitor if its address is unchanged, or else starts a new one."""
        if settings.monitor is None:
            return None
        if self.monitor is not None and self.monitor.settings.listen == settings.monitor.listen:
            return self.monitor
        from gateway.monitor.server import Monitor  # aiohttp is slow to import.

        monitor = Monitor(
            settings.monitor,
            self.daemon.engine,
            self.status,
            self._control,
            self.daemon.watch_taps,
            self._notices,
        )
        await monitor.start()
        undo.push_async_callback(monitor.close)
        return monitor

    def _record(self, recorder: Recorder, endpoint: str, datagrams: list[Datagram]) -> None:
        # Datagrams arrive during a reload too, so only the engine knows which frames are in force.
        recorder.store_frames(self.daemon.engine.settings.endpoints)
        recorder.add(endpoint, datagrams)

    async def _switch_to(self, monitor: "Monitor | None", recorder: Recorder | None) -> None:
        """Feeds received datagrams to these two, and closes the ones that they replace."""
        old_monitor, old_recorder = self.monitor, self.recording.switch_to(recorder)
        self.monitor = monitor
        self.daemon.taps = []
        if recorder is not None:
            recorder.utc_offset = self.daemon.clock.offset()
            self.daemon.taps.append(functools.partial(self._record, recorder))
        if monitor is not None:
            self.daemon.taps.append(monitor.checkup.tap)
        if old_monitor is not None and old_monitor is not monitor:
            await old_monitor.stop_listening()
            # It may be the one that asked for this reload, and then it has yet to send its reply.
            closing = asyncio.create_task(old_monitor.close())
            self._closing_monitors.add(closing)
            closing.add_done_callback(self._closing_monitors.discard)
        if old_recorder is not None:
            await asyncio.to_thread(old_recorder.wait_closed)
            old_recorder.finish()

    def status(self) -> dict[str, Any]:
        engine = self.daemon.engine
        return self.daemon.status() | {
            "control": bool(engine.settings.monitor and engine.settings.monitor.control),
            "mutes": mutes_status(engine.mutes, time.monotonic()),
            "record": self.recording.status(),
        }

    def log_status(self, prefix: str = "") -> None:
        status = self.status()
        line = traffic_line(status) if self._is_closed else status_line(status, self._last_status)
        unlimited_log.info("%s%s", prefix, line, extra={"fields": {"status": status}})
        self._last_status = status

    async def housekeeping_forever(self) -> None:
        """Does the periodic work at least once a second, and logs the status when it is due."""
        self._last_status, last_logged = self.status(), time.monotonic()
        while True:
            interval = self.daemon.engine.settings.log.status_interval
            await asyncio.sleep(min(max(interval, 0.05), 1.0) if interval else 1.0)
            try:
                await self._housekeeping()
                if interval and time.monotonic() - last_logged >= interval:
                    last_logged = time.monotonic()
                    self.log_status()
            except Exception:  # One failure must not end all later warnings and status lines.
                log.exception("internal error; please report this")

    async def _housekeeping(self) -> None:
        self._notices.flush()
        await self.daemon.housekeeping()
        if (recorder := self.recording.recorder) is not None:
            recorder.utc_offset = self.daemon.clock.offset()
            recorder.settle()
        if self.monitor is not None:
            self.monitor.history.sample(self.status())

    async def close(self, tasks: Iterable[asyncio.Task[None]] = ()) -> None:
        """Waits for a change that is under way, cancels `tasks`, and closes everything."""
        async with self._change_lock:
            self._is_closed = True
            for task in tasks:
                task.cancel()
            await self.daemon.close()
            await self._switch_to(None, None)
        await asyncio.gather(*self._closing_monitors)
        self._notices.flush(everything=True)
