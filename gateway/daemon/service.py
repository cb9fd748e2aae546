"""The running gateway: the daemon, with the recorder and the monitor where they are configured."""

import asyncio
import time
from typing import TYPE_CHECKING, Any

from gateway.capture.write.recorder import Recorder
from gateway.config.settings import Settings
from gateway.daemon.daemon import Daemon
from gateway.daemon.status import status_line
from gateway.engine.counters import Counters, Notice
from gateway.logs import NoticeLog, log

if TYPE_CHECKING:
    from gateway.monitor.server import Monitor


def _recording(settings: Settings) -> object:
    return settings.record and (settings.record, settings.record.endpoints or settings.listeners())


class Service:
    def __init__(self, settings: Settings) -> None:
        self._notices = NoticeLog()
        self.daemon = Daemon(settings, self._notices)
        self.monitor: Monitor | None = None
        self._recorder: Recorder | None = None
        self._recorded: object = None
        self._record_counters = Counters("recorder", ("recorded",), self._tell_of_recorder)
        self._last_status: dict[str, Any] | None = None

    def _tell_of_recorder(self, notice: Notice) -> None:
        """What the recorder loses is missing from the file only, so it is not called dropped."""
        detail = f"{notice.detail}; not recorded, but forwarding goes on"
        self._notices(notice._replace(detail=detail, is_loss=False))

    async def _new_monitor(self, settings: Settings) -> "Monitor | None":
        if settings.monitor is None:
            return None
        if self.monitor is not None and self.monitor.settings.listen == settings.monitor.listen:
            return self.monitor
        from gateway.monitor.server import Monitor  # aiohttp is slow to import.

        monitor = Monitor(settings.monitor, self.daemon.engine, self.status)
        await monitor.start()
        return monitor

    def _new_recorder(self, settings: Settings) -> Recorder | None:
        if settings.record is None or _recording(settings) == self._recorded:
            return self._recorder if settings.record else None
        endpoints = settings.record.endpoints or settings.listeners()
        return Recorder(settings.record, endpoints, self._record_counters)

    async def _retire(self, monitor: "Monitor | None", recorder: Recorder | None) -> None:
        if monitor is not None and monitor is not self.monitor:
            await monitor.close()
        if recorder is not None and recorder is not self._recorder:
            await asyncio.to_thread(recorder.wait_closed)
            recorder.finish()

    async def configure(self, settings: Settings) -> None:
        """Starts, or reloads. If it raises, all is as it was."""
        monitor, recorder = self.monitor, self._recorder
        try:
            monitor = await self._new_monitor(settings)
            recorder = self._new_recorder(settings)
            await self.daemon.configure(settings)
            monitor, self.monitor, recorder, self._recorder = (
                self.monitor,
                monitor,
                self._recorder,
                recorder,
            )
            self._recorded = _recording(settings)
            self._connect_taps()
            if self.monitor is not None and settings.monitor is not None:
                self.monitor.settings = settings.monitor
        finally:
            await self._retire(monitor, recorder)

    def _connect_taps(self) -> None:
        self.daemon.taps = []
        if self._recorder is not None:
            self._recorder.utc_offset = self.daemon.clock.offset()
            self.daemon.taps.append(self._recorder.add)
        if self.monitor is not None:
            self.daemon.taps.append(self.monitor.checkup.tap)

    def status(self) -> dict[str, Any]:
        record = self._record_counters.snapshot() if self._recorded else None
        return self.daemon.status() | {"record": record}

    def log_status(self, prefix: str = "", *, with_rates: bool = True) -> None:
        status = self.status()
        line = status_line(status, self._last_status if with_rates else None)
        log.info("%s%s", prefix, line, extra={"fields": {"status": status}})
        self._last_status = status

    async def housekeeping_forever(self) -> None:
        self._last_status, logged = self.status(), time.monotonic()
        while True:
            interval = self.daemon.engine.settings.log.status_interval
            await asyncio.sleep(min(max(interval, 0.05), 1.0) if interval else 1.0)
            await self.daemon.housekeeping()
            if self._recorder is not None:
                self._recorder.utc_offset = self.daemon.clock.offset()
                self._recorder.settle()
            self._notices.flush()
            if self.monitor is not None:
                self.monitor.history.sample(self.status())
            if interval and time.monotonic() - logged >= interval:
                logged = time.monotonic()
                self.log_status()

    async def close(self) -> None:
        await self.daemon.close()
        monitor, recorder, self.monitor, self._recorder = self.monitor, self._recorder, None, None
        await self._retire(monitor, recorder)
        self._notices.flush(everything=True)
