"""The options that `doctor` and `report` share."""

from collections.abc import Callable

import click
from pydantic import TypeAdapter, ValidationError

from gateway.cli import options
from gateway.config.frame import Zone

_Command = Callable[..., None]
_THRESHOLD_HELP = "Fail a sender whose dead-reckoning error is larger than this."


def _zone(text: str) -> str:
    try:
        return TypeAdapter(Zone).validate_python(text)
    except ValidationError as error:
        raise ValueError(error.errors()[0]["ctx"]["error"]) from None


def _positive(unit: str) -> options.Parsed:
    return options.Parsed(unit, lambda text: options.number(text, 0.001))


def frame_hints(command: _Command) -> _Command:
    """Adds `--origin` and `--zone`."""
    origin = click.option(
        "--origin", type=options.PLACE, help="The origin to assume for a sender with a local frame."
    )
    zone = click.option(
        "--zone",
        type=options.Parsed("zone", _zone),
        help="The zone to assume for a sender that uses UTM, such as 11N.",
    )
    return origin(zone(command))


def limits(command: _Command) -> _Command:
    """Adds `--heartbeat`, `--position-threshold` and `--attitude-threshold`."""
    heartbeat = click.option(
        "--heartbeat",
        type=_positive("seconds"),
        help="Fail a sender that leaves an entity unreported for longer than this.",
    )
    position = click.option("--position-threshold", type=_positive("metres"), help=_THRESHOLD_HELP)
    attitude = click.option("--attitude-threshold", type=_positive("degrees"), help=_THRESHOLD_HELP)
    return heartbeat(position(attitude(command)))
