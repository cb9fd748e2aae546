"""`run`: the daemon."""

import asyncio
from pathlib import Path

import click

from gateway.cli import options
from gateway.config.load import load_settings
from gateway.daemon.runner import Runner
from gateway.logs import background_logging, set_up_logging


@click.command()
@click.argument("config", type=options.FILE)
def run(config: Path) -> None:
    """Run the gateway with the configuration file CONFIG.

    Ctrl-C or SIGTERM stops it. SIGHUP or `dis-gateway ctl reload` makes it read CONFIG again.
    """
    settings = load_settings(config, runnable=True)
    set_up_logging(settings.log.format)
    with background_logging():
        asyncio.run(Runner(config, settings).run())
