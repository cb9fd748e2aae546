"""`run`: the daemon."""

import asyncio
import gc
import time
from pathlib import Path

import click

from gateway.cli import options
from gateway.config.explain import cautions
from gateway.config.load import load_settings
from gateway.config.settings import Settings
from gateway.daemon import systemd
from gateway.daemon.service import Service
from gateway.daemon.signals import on_signals
from gateway.endpoints.udp.survey import host_cautions
from gateway.errors import InputError, RunError
from gateway.logs import log, set_up_logging


async def _apply(service: Service, settings: Settings) -> None:
    await service.configure(settings)
    set_up_logging(settings.log.format)
    for caution in (*cautions(settings), *host_cautions(settings)):
        log.warning("%s", caution)
    for name, entry in service.status()["endpoints"].items():
        heard = entry["listen"] not in (None, *entry["waiting"])
        sent = ", ".join(address for address in entry["send"] if address not in entry["waiting"])
        uses = [f"listening on {entry['listen']}"] if heard else []
        uses += [f"sending to {sent}"] if sent else []
        if uses:
            log.info("endpoint %s: %s", name, ", ".join(uses))


async def _reload(service: Service, path: Path) -> None:
    systemd.notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")
    try:
        # Reading a file of names takes long enough to hold up traffic.
        await _apply(service, await asyncio.to_thread(load_settings, path, runnable=True))
        log.info("reloaded %s", path)
    except (InputError, RunError) as error:
        for line in str(error).split("\n"):
            log.error("%s", line)
        log.error("the reload failed; the old configuration stays in force")
    systemd.notify("READY=1")


async def _serve(path: Path, settings: Settings) -> None:
    # True asks for a reload, and False to stop.
    requests: asyncio.Queue[bool] = asyncio.Queue()
    on_signals(lambda: requests.put_nowait(False), "SIGINT", "SIGTERM", "SIGBREAK")
    on_signals(lambda: requests.put_nowait(True) if requests.empty() else None, "SIGHUP")
    service = Service(settings)
    await _apply(service, settings)
    # The collector need never again walk what start-up made, which would stall PDUs.
    gc.freeze()
    housekeeping = asyncio.create_task(service.housekeeping_forever())
    log.info("ready, on the %s transport", service.daemon.transport)
    systemd.notify("READY=1")
    while await requests.get():
        await _reload(service, path)
    systemd.notify("STOPPING=1")
    housekeeping.cancel()
    await service.close()
    service.log_status("stopped: ", with_rates=False)


@click.command()
@click.argument("config", type=options.FILE)
def run(config: Path) -> None:
    """Run the gateway. SIGHUP reloads CONFIG; SIGINT and SIGTERM stop it."""
    settings = load_settings(config, runnable=True)
    set_up_logging(settings.log.format)
    asyncio.run(_serve(config, settings))
