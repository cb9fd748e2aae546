"""`demo`: runs a local-frame simulator, the gateway and the monitor, all on loopback."""

import asyncio
import logging
import math

import click
from rich.console import Group

from gateway.cli import options, terminal
from gateway.cli.demo_setup import MONITOR_PORT, DemoSite, marking_of, run_demo, running_site
from gateway.cli.demo_sites import link_two_sites
from gateway.cli.simulator import Simulator
from gateway.daemon.signals import stop_event
from gateway.daemon.status import status_line
from gateway.dis import fields, layout
from gateway.dis.local import heading_pitch_roll_at
from gateway.logs import background_logging, log
from orientation.kernels.ops import FLOATS

_REPORT_S = 0.5
_ROUTE = {
    "name": "demo",
    "from": "simulator",
    "to": "display",
    "emit": {"mode": "extrapolate", "rate": 60},
}


def _view(site: DemoSite) -> Group:
    before = terminal.table(
        "Entity", ">north m", ">east m", ">down m", ">heading", ">pitch", ">roll"
    )
    sent = [pdu for pdu in site.sent if pdu[layout.PDU_TYPE] == layout.ENTITY_STATE]
    for state in sorted(sent, key=fields.key_of):
        position, angles = fields.position_at(state), fields.vector_at(state, layout.ORIENTATION)
        cells = [f"{v:z.0f}" for v in position] + [f"{v:z.1f}" for v in angles]
        before.add_row(marking_of(state), *cells)
    after = terminal.table("Entity", ">x m", ">y m", ">z m", ">psi", ">theta", ">phi", ">heading")
    for state in site.display.states():
        position, angles = fields.position_at(state), fields.vector_at(state, layout.ORIENTATION)
        heading = math.degrees(heading_pitch_roll_at(FLOATS, position, angles)[0]) % 360
        cells = [f"{v:.0f}" for v in position] + [f"{v:z.3f}" for v in angles]
        after.add_row(marking_of(state), *cells, f"{heading:.1f}")
    return Group(
        "Before: the simulator sends local metres and degrees, twice a second",
        before,
        "\nAfter: the display gets geocentric DIS in radians, dead-reckoned at 60 Hz",
        after,
        f"\n{status_line(site.service.status())}. Ctrl-C stops.",
    )


async def _convert_one_simulator(seconds: float) -> None:
    stop = stop_event()
    async with running_site(Simulator(), [_ROUTE], MONITOR_PORT) as site:
        click.echo(f"Open the monitor at {site.monitor_url}\n")
        await run_demo([site], lambda: _view(site), _REPORT_S, seconds, stop)


@click.command()
@options.seconds
@click.option("--sites", is_flag=True, help="Show two sites, linked through a NATS broker.")
def demo(seconds: float | None, sites: bool) -> None:
    """Try the gateway on simulated traffic.

    A simulator sends positions in a local frame, the gateway converts them to standard DIS, and the
    monitor shows them in your browser. Nothing is sent outside this host.
    """
    log.setLevel(logging.WARNING)
    with background_logging():
        asyncio.run((link_two_sites if sites else _convert_one_simulator)(seconds or math.inf))
