"""The `dis-gateway` command: finds the subcommand, and turns failures into exit statuses."""

import gc
import importlib
import io
import os
import sys

import click

from gateway.errors import InputError, RunError
from gateway.text import printable

COMMANDS = ["demo", "run", "ctl", "check", "replay", "record", "convert", "info", "dump", "doctor"]
COMMANDS += ["report", "send", "attitude", "example", "schema"]


class _LazyGroup(click.Group):
    """The group of subcommands. It imports only the one that is used, to start quickly."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = getattr(
            importlib.import_module(f"gateway.cli.{cmd_name}"), cmd_name
        )
        return command

    def invoke(self, ctx: click.Context) -> object:
        from gateway.logs import set_up_logging

        set_up_logging("bare")
        try:
            return super().invoke(ctx)
        except (InputError, RunError) as error:
            for line in str(error).split("\n"):
                click.echo(f"error: {printable(line)}", err=True)
            ctx.exit(2 if isinstance(error, InputError) else 1)
        except BrokenPipeError:  # The reader has gone, as with `| head`, which is not a failure.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(0)
        except OSError as error:
            click.echo(f"error: {printable(str(error))}", err=True)
            ctx.exit(1)


@click.group(
    cls=_LazyGroup,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="dis-gateway")
def cli() -> None:
    """A gateway for Distributed Interactive Simulation (IEEE 1278.1).

    To see it work, run `dis-gateway demo`. For a command's options, add --help after its name.
    """


def main() -> None:
    # NumPy's linear algebra would start a thread for each processor, and none is ever needed.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # PDUs make no reference cycles, so garbage collection would only delay them. The threshold is
    # above the number of objects that batches, the loop defence and the monitor hold together.
    gc.set_threshold(200_000, 20, 100)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    cli(prog_name="dis-gateway")
