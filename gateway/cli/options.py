"""The options and value types that several commands share."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
from pydantic import ValidationError

from gateway.capture.read.reader import Recording
from gateway.capture.read.sources import is_pipe, kept, name_of
from gateway.capture.read.times import Time
from gateway.capture.read.traffic import Traffic
from gateway.capture.write.output import tidy_on_signals
from gateway.config.frame import Place
from gateway.config.load import load_settings
from gateway.config.settings import Settings
from gateway.config.values import Address, parse_destination
from gateway.engine.selection import Selection
from gateway.errors import InputError
from gateway.formats.logs.columns import Column
from gateway.formats.logs.coordinates import coordinate
from gateway.formats.logs.titles import TrackOptions
from gateway.logs import log
from gateway.text import suggestion


class Parsed(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    """A type of value that a function parses. Its ValueError becomes the usage error."""

    def __init__(self, name: str, parse: Callable[[str], Any]) -> None:
        self.name, self._parse = name, parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value) if isinstance(value, str) else value
        except ValueError as error:
            self.fail(str(error), param, ctx)


def number(text: str, minimum: float = -math.inf, maximum: float = math.inf) -> float:
    """Parses a finite number within the bounds, or raises ValueError."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"'{text}' is not a number")
    if value < minimum:
        raise ValueError(f"{text} is below {minimum:g}")
    if value > maximum:
        raise ValueError(f"{text} is above {maximum:g}")
    return value


def _place(text: str) -> Place:
    try:
        if len(parts := text.split(",")) in (2, 3):
            lat, lon = coordinate(parts[0], "latitude"), coordinate(parts[1], "longitude")
            return Place(lat=lat, lon=lon, height=number(parts[2]) if parts[2:] else 0.0)
    except ValidationError:
        pass
    raise ValueError(f"'{text}' is not LAT,LON or LAT,LON,HEIGHT in degrees and metres")


FILE = click.Path(path_type=Path, readable=False, allow_dash=True)
NUMBER = Parsed("number", number)
SECONDS = Parsed("seconds", lambda text: number(text, 0))
DURATION = Parsed("seconds", lambda text: number(text, 0.001))
TIME = Parsed("time", Time.parse)
PLACE = Parsed("lat,lon[,height]", _place)
LISTEN = Parsed("host:port", Address.parse)
DESTINATION = Parsed("host:port", parse_destination)

as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of text.")
force = click.option("--force", is_flag=True, help="Overwrite the file if it exists.")
port = click.option(
    "--port", type=click.IntRange(1, 65535), help="In a capture, read only this UDP port."
)
interface = click.option("--interface", help="The network interface to use, by name or by address.")
seconds = click.option("--seconds", type=DURATION, help="Stop after this long.")
TIME_HELP = (
    "TIME is seconds from the start of the recording, a UTC time of day such as 10:32:05, an"
    " ISO 8601 time, or the text of a mark."
)
start = click.option("--start", type=TIME, help=f"Begin at this time. {TIME_HELP}")
end = click.option("--end", type=TIME, help="Stop at this time, which is given as for --start.")
config = click.option(
    "-c", "--config", type=FILE, help="Pass the PDUs through a route of this configuration."
)
route = click.option("--route", metavar="NAME", help="The route to run, if there are several.")
aligned_at = click.option(
    "--aligned-at", type=PLACE, help="Read a flight log's attitudes against the horizon here."
)
column = click.option(
    "--column",
    "columns",
    type=Parsed("field=[-]title[,unit]", Column.parse),
    multiple=True,
    help="Say how to read a flight log's column, as in height=Alt,ft,msl or roll=-Bank."
    " It can be repeated.",
)


def open_recording(
    path: Path,
    only_port: int | None,
    alignment: Place | None = None,
    columns: tuple[Column, ...] = (),
) -> Recording:
    return Recording(path, log.warning, only_port, TrackOptions(alignment, columns))


def open_rereadable(path: Path, only_port: int | None, track: TrackOptions) -> Recording:
    """Opens a recording for several passes. A pipe is copied to a temporary file first."""
    name, context = name_of(path), click.get_current_context()
    if is_pipe(path):
        log.info("reading %s to its end first", name)
        context.with_resource(tidy_on_signals())
        path = context.with_resource(kept(path))
    return Recording(path, log.warning, only_port, track, name)


def needs_extra_pass(*times: Time | None) -> bool:
    """Returns whether the recording must be read once just to find one of these times."""
    return any(time is not None and time.seconds is None for time in times)


def open_traffic(
    path: Path,
    only_port: int | None,
    columns: tuple[Column, ...] = (),
    selection: Selection | None = None,
    start: Time | None = None,
    end: Time | None = None,
    *,
    rereadable: bool = False,
) -> Traffic:
    """Opens one input. Set `rereadable` to make several passes, or to call `Traffic.time_of`."""
    if rereadable or needs_extra_pass(start, end):
        recording = open_rereadable(path, only_port, TrackOptions(None, columns))
    else:
        recording = open_recording(path, only_port, columns=columns)
    return Traffic([recording], selection, start, end)


def log_altitude_without_unit(recording: Recording) -> None:
    """Says that such a column is read as metres, because many flight logs mean feet by it."""
    columns = recording.flight_log.track.reading.columns if recording.is_flight_log else {}
    for height in columns.get("height", ()):
        if not height.unit and "alt" in height.title.lower():
            log.info("%s: '%s' states no unit, and is read as metres", recording.name, height.title)


def one_input(file: Path | None, listen: Address | None) -> None:
    if (file is None) == (listen is None):
        raise click.UsageError("Give either FILE or --listen HOST:PORT.")


def choose_route(path: Path | None, name: str | None) -> tuple[Settings, str] | None:
    """Returns the configuration and the name of the route to run, or None without `-c`."""
    if path is None:
        if name is not None:
            raise InputError("--route needs a configuration: add -c CONFIG")
        return None
    settings = load_settings(path)
    routes = list(settings.named_routes())
    if not routes:
        raise InputError(f"{path} has no routes, and this command needs one")
    if name is None and len(routes) > 1:
        raise InputError(f"{path} has several routes; pick one with --route: {', '.join(routes)}")
    if name is not None and name not in routes:
        raise InputError(f"{path} has no route '{name}'; {suggestion(name, routes)}")
    return settings, name or routes[0]
