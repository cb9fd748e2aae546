"""The life of `run`: start, reload on request, and stop."""

import asyncio
import concurrent.futures
import contextlib
import gc
import threading
import time
from pathlib import Path

from gateway.config.changes import describe_changes
from gateway.config.explain import cautions
from gateway.config.load import load_settings
from gateway.config.settings import Settings
from gateway.daemon import systemd
from gateway.daemon.service import Service
from gateway.daemon.signals import daemon_signals
from gateway.endpoints.udp.survey import host_cautions
from gateway.errors import InputError, RunError
from gateway.logs import set_up_logging, unlimited_log

LOAD_TIMEOUT_S = 60.0
_MAX_LOGGED_CHANGES = 20


def _load_in_thread(path: Path) -> asyncio.Future[Settings]:
    """Reading a file of names would delay traffic, and reading from a dead share may never end.

    `asyncio.to_thread` will not do, because the process could not exit while its thread is stuck.
    """
    result = concurrent.futures.Future[Settings]()
    result.set_running_or_notify_cancel()

    def load() -> None:
        try:
            result.set_result(load_settings(path, runnable=True))
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=load, name="reload", daemon=True).start()
    return asyncio.wrap_future(result)


class Runner:
    """Runs a `Service` from a configuration file until a signal stops it."""

    def __init__(self, path: Path, settings: Settings) -> None:
        self._path, self._first_settings = path, settings
        self.service = Service(settings, self.reload)
        self._reload_wanted, self._stop_wanted = asyncio.Event(), asyncio.Event()
        # Reloads take turns, so that each reports its own changes and the newest file wins.
        self._reloading = asyncio.Lock()

    async def run(self) -> None:
        with daemon_signals(on_stop=self._stop_wanted.set, on_reload=self._reload_wanted.set):
            await self._apply(self._first_settings)
            # The collector need never again walk what start-up made, which would stall PDUs.
            gc.freeze()
            jobs = self.service.housekeeping_forever(), self._reload_on_signal()
            tasks = [asyncio.create_task(job) for job in jobs]
            unlimited_log.info("ready, on the %s transport", self.service.daemon.transport)
            systemd.notify("READY=1")
            await self._stop_wanted.wait()
            systemd.notify("STOPPING=1")
            await self.service.close(tasks)
            self.service.log_status("stopped: ")

    async def _reload_on_signal(self) -> None:
        """Any number of signals during a reload cause one more reload after it."""
        while await self._reload_wanted.wait():
            self._reload_wanted.clear()
            with contextlib.suppress(InputError):  # It has been logged.
                await self.reload()

    async def reload(self) -> list[str]:
        """Reads the file again, and returns what changed.

        If it raises InputError, the old configuration is still in force. It logs either outcome.
        """
        async with self._reloading:
            systemd.notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")
            try:
                return await self._reload()
            except (InputError, RunError) as error:
                problem = str(error)
                for line in problem.split("\n"):
                    unlimited_log.error("%s", line)
            except Exception as error:
                problem = f"internal error ({type(error).__name__}); please report this"
                unlimited_log.exception("%s", problem)
            finally:
                if not self._stop_wanted.is_set():
                    systemd.notify("READY=1")
        outcome = "the reload failed; the old configuration stays in force"
        unlimited_log.error("%s", outcome)
        raise InputError(f"{problem}\n{outcome}")

    async def _reload(self) -> list[str]:
        before = self.service.daemon.engine.settings
        await self._apply(await self._load())
        changes = describe_changes(before, self.service.daemon.engine.settings)
        summary = "; ".join(changes[:_MAX_LOGGED_CHANGES]) or "nothing has changed"
        if len(changes) > _MAX_LOGGED_CHANGES:
            summary += f"; and {len(changes) - _MAX_LOGGED_CHANGES} more changes"
        unlimited_log.info("reloaded %s: %s", self._path, summary)
        return changes

    async def _load(self) -> Settings:
        try:
            # Not `wait_for`: in Python 3.11 it can swallow the cancellation that a stop sends.
            async with asyncio.timeout(LOAD_TIMEOUT_S):
                return await _load_in_thread(self._path)
        except TimeoutError:
            cause = f"it, or a file that it names, could not be read in {LOAD_TIMEOUT_S:g} s"
            raise RunError(f"{self._path}: {cause}") from None

    async def _apply(self, settings: Settings) -> None:
        # Worked out first, so that nothing can fail once the new configuration is in force.
        warnings = [*cautions(settings), *host_cautions(settings)]
        await self.service.configure(settings)
        set_up_logging(settings.log.format)
        for warning in warnings:
            unlimited_log.warning("%s", warning)
        self._log_addresses()

    def _log_addresses(self) -> None:
        for name, entry in self.service.status()["endpoints"].items():
            is_listening = entry["listen"] not in (None, *entry["waiting"])
            targets = [address for address in entry["send"] if address not in entry["waiting"]]
            uses = [f"listening on {entry['listen']}"] if is_listening else []
            uses += [f"sending to {', '.join(targets)}"] if targets else []
            if uses:
                unlimited_log.info("endpoint %s: %s", name, ", ".join(uses))
