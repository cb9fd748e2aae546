"""`check`: validates a configuration and says what it will do."""

from pathlib import Path

import click

from gateway.cli import options
from gateway.config.explain import cautions, explain_route, explain_source
from gateway.config.load import load_settings
from gateway.config.section import Mistake
from gateway.endpoints.udp.survey import addresses_in_words, host_cautions
from gateway.logs import log
from gateway.text import printable


@click.command()
@click.argument("config", type=options.FILE)
@click.option(
    "--runnable", is_flag=True, help="Also fail if an address that `run` needs is missing."
)
def check(config: Path, runnable: bool) -> None:
    """Check a configuration, and say what each route will do."""
    settings = load_settings(config, runnable=runnable)
    lines = []
    for name, route in settings.named_routes().items():
        lines += [f"Route {name}", *(f"  {line}" for line in explain_route(settings, route))]
    for name in () if settings.routes else settings.sources():
        lines += [f"Listens to {name}", *(f"  {line}" for line in explain_source(settings, name))]
    if addresses := list(addresses_in_words(settings)):
        lines += ["On this host", *(f"  {line}" for line in addresses)]
    if settings.record:
        recorded = ", ".join(settings.record.endpoints or settings.listeners())
        when = "" if settings.record.start else ", after `ctl record start`"
        lines.append(f"Records what {recorded} receives to {settings.record.path}{when}")
    if settings.monitor:
        control = ", with control" if settings.monitor.control else ""
        lines.append(f"Serves the monitor at http://{settings.monitor.listen}/{control}")
    try:
        settings.check_runnable()
        lines.append("The configuration is valid.")
    except Mistake as mistake:
        lines.append("The configuration is valid for convert and replay.")
        lines.append(f"To run it: {'.'.join(map(str, mistake.path))} {mistake}.")
    click.echo("\n".join(map(printable, lines)))
    for caution in (*cautions(settings), *host_cautions(settings)):
        log.warning("%s", caution)
