"""`report`: writes one HTML page that says what happened in a recording."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

import click
from rich.filesize import decimal
from rich.progress import Progress

from gateway.capture.read.reader import Recording
from gateway.capture.read.times import Time
from gateway.capture.report.analysis import ReportOptions, analyse
from gateway.capture.report.page import render
from gateway.capture.write.output import new_file, refuse_overwrite
from gateway.cli import doctor_options, options, terminal
from gateway.cli.names import names_option
from gateway.cli.rules import rules_option
from gateway.config.frame import Place
from gateway.doctor.compliance import Limits
from gateway.engine.selection import Selection
from gateway.errors import InputError
from gateway.formats.logs.columns import Column
from gateway.formats.type_names import TypeNames
from gateway.logs import log
from gateway.text import count_of


@contextlib.contextmanager
def _progress_bar(recording: Recording) -> Iterator[Callable[[], None]]:
    """Gives a function that updates the bar. The bar is shown only on a terminal."""
    console = terminal.console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Reading", total=None if recording.is_pipe else 1.0)
        yield lambda: bar.update(task, completed=recording.share_read)


def _part_notes(selection: Selection, start: Time | None, end: Time | None) -> list[str]:
    """Returns the notes that tell a reader that the report covers only a part of the traffic."""
    given = [f"--{name} {time.text}" for name, time in (("start", start), ("end", end)) if time]
    given += [f"--allow {rule}" for rule in selection.allow]
    given += [f"--deny {rule}" for rule in selection.deny]
    return [f"this report covers only a part of the recording: {', '.join(given)}"] * bool(given)


@click.command()
@click.argument("file", type=options.FILE)
@click.argument("output", metavar="OUT.html", type=options.FILE)
@click.option("--title", default="Exercise report", help="The heading of the page.")
@options.start
@options.end
@options.port
@rules_option
@doctor_options.frame_hints
@doctor_options.limits
@options.column
@names_option
@options.force
def report(
    file: Path,
    output: Path,
    title: str,
    start: Time | None,
    end: Time | None,
    port: int | None,
    selection: Selection,
    origin: Place | None,
    zone: str | None,
    heartbeat: float | None,
    position_threshold: float | None,
    attitude_threshold: float | None,
    columns: tuple[Column, ...],
    names: TypeNames,
    force: bool,
) -> None:
    """Write one HTML page that says what happened in a recording.

    The page has a map with a time slider, a timeline, the engagements, each simulator's bandwidth
    and the doctor's findings. It opens from disk, and needs no network.
    """
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{output}: the name of the report must end in .html")
    if output.exists() and file.exists() and output.samefile(file):
        raise InputError(f"{output} is also the input")
    refuse_overwrite(output, force)
    traffic = options.open_traffic(file, port, columns, selection, start, end)
    limits = Limits(heartbeat, position_threshold, attitude_threshold)
    # The output is opened first, so that a folder that cannot be written to is noticed at once.
    with new_file(output, force) as written, _progress_bar(traffic.recordings[0]) as update:
        analysis = analyse(traffic, ReportOptions(limits, origin, zone, names), update)
        analysis.warnings = [*_part_notes(selection, start, end), *analysis.warnings]
        size = written.write(render(analysis, title))
    pdus = count_of(analysis.summary["pdus"], "PDU")
    log.info("wrote %s (%s) from %s", output, decimal(size), pdus)
