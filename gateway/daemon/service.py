"""The running gateway: the daemon, with the recorder and the monitor where they are configured."""

import asyncio
import contextlib
import time
from typing import TYPE_CHECKING, Any

from gateway.capture.write.recorder import Recorder
from gateway.config.settings import Settings
from gateway.daemon.daemon import Daemon
from gateway.daemon.status import status_line
from gateway.engine.counters import Counters, Notice
from gateway.logs import NoticeLog, log, unlimited_log

if TYPE_CHECKING:
    from gateway.monitor.server import Monitor


def _recording_key(settings: Settings) -> object:
    """Everything that a recording depends on. A reload that changes it begins a new file."""
    return settings.record and (settings.record, settings.record.endpoints or settings.listeners())


class Service:
    """Owns the daemon, the recorder and the monitor, and reconfigures them as one."""

    def __init__(self, settings: Settings) -> None:
        self._notices = NoticeLog()
        self.daemon = Daemon(settings, self._notices)
        self.monitor: Monitor | None = None
        self._recorder: Recorder | None = None
        self._recording_key: object = None
        self._record_counters = Counters("recorder", ("recorded",), self._log_recorder_notice)
        self._last_status: dict[str, Any] | None = None

    def _log_recorder_notice(self, notice: Notice) -> None:
        """What the recorder loses is missing only from the file, so it is not called dropped."""
        detail = f"{notice.detail}; not recorded, but forwarding goes on"
        self._notices(notice._replace(detail=detail, is_loss=False))

    async def configure(self, settings: Settings) -> None:
        """Starts or reloads. If it raises, the old configuration is still in force."""
        async with contextlib.AsyncExitStack() as undo:
            monitor = await self._monitor_for(settings, undo)
            recorder = self._recorder_for(settings, undo)
            await self.daemon.configure(settings)
            undo.pop_all()
        if monitor is not None and settings.monitor is not None:
            monitor.update(settings.monitor)
        self._recording_key = _recording_key(settings)
        await self._switch_to(monitor, recorder)

    async def _monitor_for(
        self, settings: Settings, undo: contextlib.AsyncExitStack
    ) -> "Monitor | None":
        """Returns the running monitor if its address is unchanged, or else starts a new one."""
        if settings.monitor is None:
            return None
        if self.monitor is not None and self.monitor.settings.listen == settings.monitor.listen:
            return self.monitor
        from gateway.monitor.server import Monitor  # aiohttp is slow to import.

        monitor = Monitor(settings.monitor, self.daemon.engine, self.status, self._notices)
        await monitor.start()
        undo.push_async_callback(monitor.close)
        return monitor

    def _recorder_for(self, settings: Settings, undo: contextlib.AsyncExitStack) -> Recorder | None:
        """Returns the running recorder if it still fits, or else starts a new one."""
        if settings.record is None:
            return None
        if _recording_key(settings) == self._recording_key:
            return self._recorder
        endpoints = settings.record.endpoints or settings.listeners()
        recorder = Recorder(settings.record, endpoints, self._record_counters)
        undo.push_async_callback(asyncio.to_thread, recorder.discard)
        return recorder

    async def _switch_to(self, monitor: "Monitor | None", recorder: Recorder | None) -> None:
        """Feeds received datagrams to these two, and closes the ones that they replace."""
        old_monitor, old_recorder = self.monitor, self._recorder
        self.monitor, self._recorder = monitor, recorder
        self.daemon.taps = []
        if recorder is not None:
            recorder.utc_offset = self.daemon.clock.offset()
            self.daemon.taps.append(recorder.add)
        if monitor is not None:
            self.daemon.taps.append(monitor.checkup.tap)
        if old_monitor is not None and old_monitor is not monitor:
            await old_monitor.close()
        if old_recorder is not None and old_recorder is not recorder:
            await asyncio.to_thread(old_recorder.wait_closed)
            old_recorder.finish()

    def status(self) -> dict[str, Any]:
        record = self._record_counters.snapshot() if self._recording_key else None
        return self.daemon.status() | {"record": record}

    def log_status(self, prefix: str = "", *, with_rates: bool = True) -> None:
        status = self.status()
        line = status_line(status, self._last_status if with_rates else None)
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
        if self._recorder is not None:
            self._recorder.utc_offset = self.daemon.clock.offset()
            self._recorder.settle()
        if self.monitor is not None:
            self.monitor.history.sample(self.status())

    async def close(self) -> None:
        await self.daemon.close()
        await self._switch_to(None, None)
        self._notices.flush(everything=True)
