"""`demo`: a local-frame simulator, the gateway and the monitor, all on loopback."""

import asyncio
import logging
import math
import socket
import time

import click
from rich.console import Group
from rich.live import Live

from gateway.cli import options, terminal
from gateway.cli.simulator import TUMBLER_INERTIA, Simulator
from gateway.config.endpoint import Endpoint
from gateway.config.load import parse_settings
from gateway.config.values import Address
from gateway.daemon.service import Service
from gateway.daemon.signals import is_set_within, stop_event
from gateway.daemon.status import status_line
from gateway.dis.datagrams import Datagrams
from gateway.dis.identifiers import marking_text
from gateway.dis.local import state_readout
from gateway.dis.walker import walk
from gateway.endpoints.seam import WallClock
from gateway.endpoints.udp.transport import Transport
from gateway.engine.observer import Observer
from gateway.logs import NoticeLog, log

_REPORT_S, _MONITOR_PORT = 0.5, 8080
# Any system grants this much, so a first run has nothing to warn about.
_BUFFER_BYTES = 131072
_CONFIGURATION = """
endpoints:
  simulator:
    listen: 127.0.0.1:0
    receive_buffer: {buffer}
    frame: {{position: ned, attitude: ned, angles: degrees, origin: {{lat: 36.6, lon: -121.8}}}}
  display:
    send: {display}
routes:
  - {{name: demo, from: simulator, to: display, emit: {{mode: extrapolate, rate: 60}}}}
bodies:
  - {{entity_type: "1.5.*", inertia: {inertia}}}
monitor: {{listen: "127.0.0.1:{port}"}}
log: {{status_interval: 0}}
"""


def _monitor_port() -> int:
    with socket.socket() as probe:
        try:
            probe.bind(("127.0.0.1", _MONITOR_PORT))
        except OSError:
            return 0
    return _MONITOR_PORT


def _view(sent: Datagrams, display: Observer, service: Service) -> Group:
    before = terminal.table(
        "Entity", ">north m", ">east m", ">down m", ">heading", ">pitch", ">roll"
    )
    after = terminal.table("Entity", ">x m", ">y m", ">z m", ">psi", ">theta", ">phi", ">heading")
    reports = walk(sent)[0]
    for state in reports.states():
        position, angles = state["position"], state["orientation"]
        name = marking_text(state["marking_set"], state["marking"])
        before.add_row(name, *(f"{v:z.0f}" for v in position), *(f"{v:z.1f}" for v in angles))
    known = filter(None, map(display.table.find, reports.keys().tolist()))
    received = walk(Datagrams.of([entity.state for entity in known]))[0]
    for state, heading in zip(received.states(), state_readout(received)[3], strict=True):
        position, angles = state["position"], state["orientation"]
        name = marking_text(state["marking_set"], state["marking"])
        after.add_row(
            name, *(f"{v:.0f}" for v in position), *(f"{v:z.3f}" for v in angles), f"{heading:.1f}"
        )
    return Group(
        "Before: the simulator sends local metres and degrees, twice a second",
        before,
        "\nAfter: the display gets geocentric DIS in radians, dead-reckoned at 60 Hz",
        after,
        f"\n{status_line(service.status())}. Ctrl-C stops.",
    )


async def _demonstrate(seconds: float) -> None:
    stop, transport, display = stop_event(), Transport(), Observer(NoticeLog())
    screen = transport.listener(
        Endpoint(listen=Address("127.0.0.1", 0), receive_buffer=_BUFFER_BYTES),
        display.counters,
        WallClock(),
    )
    screen.deliver = display.sightings
    await screen.start()
    text = _CONFIGURATION.format(
        display=screen.address,
        buffer=_BUFFER_BYTES,
        inertia=list(TUMBLER_INERTIA),
        port=_monitor_port(),
    )
    settings = parse_settings(text, runnable=True)
    service = Service(settings)
    await service.configure(settings)
    tending = asyncio.create_task(service.tend_forever())
    link = transport.sender(
        service.daemon.listeners["simulator"].address, Endpoint(), display.counters
    )
    console, simulator, began, count = terminal.console(), Simulator(), time.monotonic(), 0
    console.print(f"Open the monitor at {service.monitor and service.monitor.url}\n")
    with Live(console=console, auto_refresh=False) as live:
        while not stop.is_set() and (elapsed := time.monotonic() - began) < seconds:
            link.send(sent := simulator.report(elapsed))
            await is_set_within(stop, 0.04)
            if console.is_terminal:
                live.update(_view(sent, display, service), refresh=True)
            elif count % 10 == 1:
                console.print(_view(sent, display, service), "")
            count += 1
            await is_set_within(stop, _REPORT_S - (time.monotonic() - began) % _REPORT_S)
    tending.cancel()
    await link.close()
    await service.close()
    await screen.close()


@click.command()
@options.seconds
def demo(seconds: float | None) -> None:
    """Run a local-frame simulator, the gateway and the monitor, all on loopback."""
    log.setLevel(logging.WARNING)
    asyncio.run(_demonstrate(seconds or math.inf))
