"""The parts that both demos share: a simulator, a gateway and a display, all on loopback."""

import asyncio
import contextlib
import json
import socket
import time
from collections.abc import AsyncIterator, Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from rich.console import RenderableType
from rich.live import Live

from gateway.cli import terminal
from gateway.cli.simulator import FRAME, TUMBLER_INERTIA, TUMBLER_TYPE, Simulator
from gateway.config.load import parse_settings
from gateway.daemon.service import Service
from gateway.daemon.signals import is_set_within
from gateway.dis import fields, layout
from gateway.dis.datagrams import Datagram
from gateway.dis.identifiers import marking_text
from gateway.engine.source import Source
from gateway.logs import NoticeLog

LOOPBACK, MONITOR_PORT = "127.0.0.1", 8080
# Any system grants this much, so a first run has nothing to warn about.
_BUFFER_BYTES = 131072
# A view is drawn once the last reports have had time to arrive. A pipe gets one less often.
_SETTLE_S, _REDRAW_S, _FIRST_PRINT_S, _REPRINT_S = 0.04, 0.5, 1.2, 5.0


def marking_of(state: bytes) -> str:
    return marking_text(state[layout.MARKING_SET], state[layout.MARKING : layout.CAPABILITIES])


def free_port(wanted: int = 0) -> int:
    """Returns the wanted TCP port if it is free, and otherwise any free one."""
    with socket.socket() as probe:
        try:
            probe.bind((LOOPBACK, wanted))
        except OSError:
            probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])


class Display(asyncio.DatagramProtocol):
    """Stands in for a display: it keeps the last state of each entity that the gateway sends."""

    def __init__(self) -> None:
        self._source = Source.standalone(NoticeLog())

    def datagram_received(self, data: bytes, addr: Any) -> None:
        list(self._source.receive([Datagram(data, time.monotonic())]))

    def states(self) -> list[bytes]:
        return sorted((each.state for each in self._source.table.living()), key=fields.key_of)


@dataclass
class DemoSite:
    """One running simulator and gateway, with the display that the gateway sends to."""

    simulator: Simulator
    service: Service
    display: Display
    send: Callable[[bytes], object]
    sent: list[bytes] = field(default_factory=list)  # The simulator's last reports.

    @property
    def monitor_url(self) -> str:
        assert self.service.monitor is not None
        return self.service.monitor.url


@contextlib.asynccontextmanager
async def running_site(
    simulator: Simulator, routes: list[Any], monitor_port: int, **endpoints: Any
) -> AsyncIterator[DemoSite]:
    """Starts a site. Its routes may use `endpoints`, and also `simulator` and `display`."""
    loop = asyncio.get_running_loop()
    screen, display = await loop.create_datagram_endpoint(Display, local_addr=(LOOPBACK, 0))
    endpoints |= {
        "simulator": {"listen": f"{LOOPBACK}:0", "receive_buffer": _BUFFER_BYTES, "frame": FRAME},
        "display": {"send": f"{LOOPBACK}:{screen.get_extra_info('sockname')[1]}"},
    }
    document = {
        "endpoints": endpoints,
        "routes": routes,
        "bodies": [{"entity_type": TUMBLER_TYPE, "inertia": TUMBLER_INERTIA}],
        "monitor": {"listen": f"{LOOPBACK}:{free_port(monitor_port)}"},
        "log": {"status_interval": 0},
    }
    settings = parse_settings(json.dumps(document), runnable=True)
    service = Service(settings)
    with contextlib.closing(screen), socket.socket(type=socket.SOCK_DGRAM) as out:
        await service.configure(settings)
        housekeeping = asyncio.create_task(service.housekeeping_forever())
        gateway = LOOPBACK, service.daemon.listeners["simulator"].address.port
        try:
            yield DemoSite(simulator, service, display, lambda pdu: out.sendto(pdu, gateway))
        finally:
            housekeeping.cancel()
            await service.close()


async def run_demo(
    sites: Sequence[DemoSite],
    view: Callable[[], RenderableType],
    report_s: float,
    seconds: float,
    stop: asyncio.Event,
) -> None:
    """Runs the simulators and shows the view, until the time is up or `stop` is set."""
    console, began = terminal.console(), time.monotonic()
    view_s, view_due_s = (_REDRAW_S, 0.0) if console.is_terminal else (_REPRINT_S, _FIRST_PRINT_S)
    with Live(console=console, auto_refresh=False) as live:
        while not stop.is_set() and (elapsed := time.monotonic() - began) < seconds:
            for site in sites:
                site.sent = site.simulator.report(elapsed)
                for pdu in site.sent:
                    site.send(pdu)
            if elapsed >= view_due_s:
                view_due_s = elapsed + view_s - report_s / 2
                await is_set_within(stop, _SETTLE_S)
                if console.is_terminal:
                    live.update(view(), refresh=True)
                else:
                    console.print(view(), "")
            await is_set_within(stop, report_s - (time.monotonic() - began) % report_s)
