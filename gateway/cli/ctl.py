"""`ctl`: steers a running gateway, and asks it why an entity does not arrive."""

import functools
import json
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import click

from gateway.cli import options
from gateway.cli.client import WRONG_SERVER_ADVICE, Client, gateway_option, token_file_option
from gateway.config.values import Address
from gateway.daemon.status import mute_text, traffic_line
from gateway.errors import RunError
from gateway.monitor.why import troubles_at
from gateway.text import count_of, duration_text, printable

# The gateway gives up reading its configuration after 60 s, and its answer should still arrive.
_RELOAD_TIMEOUT_S = 90.0


@click.group()
@gateway_option
@token_file_option
def ctl(gateway: Address | None, token_file: Path | None) -> None:
    """Control or query a running gateway.

    The commands go to the gateway's monitor, which by default is at 127.0.0.1:8080. `status` and
    `why` always work. The other commands need `monitor.control: true`.
    """


def _subcommand(function: Callable[..., Iterable[str]]) -> click.Command:
    """Makes a command of a function that takes a `Client` and yields the lines to print.

    The options of `ctl` may also stand after the command's name.
    """

    @gateway_option
    @token_file_option
    @functools.wraps(function)
    def run(gateway: Address | None, token_file: Path | None, **arguments: Any) -> None:
        earlier = click.get_current_context().parent
        assert earlier is not None
        client = Client(
            gateway or earlier.params["gateway"], token_file or earlier.params["token_file"]
        )
        try:
            lines = list(function(client, **arguments))
        except KeyError:
            problem = f"the reply from {client.address} is incomplete"
            raise RunError(f"{problem}; {WRONG_SERVER_ADVICE}") from None
        click.echo("\n".join(map(printable, lines)))

    return ctl.command()(run)


def _sentence(reply: dict[str, Any], end: str = ".") -> str:
    text: str = reply["text"]
    return text[:1].upper() + text[1:] + end


def _losses(entry: dict[str, Any]) -> Iterator[str]:
    for kind in ("dropped", "lost"):
        for reason, count in entry[kind].items():
            senders = ", ".join(entry["senders"].get(reason, ()))
            yield f"  {kind} {count:,}: {reason}" + (f", from {senders}" if senders else "")


def _endpoint_lines(name: str, entry: dict[str, Any]) -> Iterator[str]:
    yield f"Endpoint {name}: in {entry['received']:,}, out {entry['pdus_out']:,}"
    yield from _losses(entry)
    yield from (f"  {trouble}" for trouble in troubles_at(name, entry))


def _route_lines(name: str, entry: dict[str, Any]) -> Iterator[str]:
    counts = [f"{key} {entry[key]:,}" for key in ("received", "forwarded")]
    counts += [f"{key} {entry[key]:,}" for key in ("absorbed", "generated") if entry[key]]
    yield f"Route {name} ({entry['mode']}): {', '.join(counts)}"
    for rule in entry["rules"]:
        if filtered := rule["filtered"]:
            types = ", ".join(f"{kind} {count:,}" for kind, count in filtered.items())
            yield f"  filtered {sum(filtered.values()):,}: {rule['rule']} ({types})"
    yield from _losses(entry)


def _recording_lines(record: dict[str, Any] | None) -> Iterator[str]:
    if record is not None:
        state = f"Recording to {record['file']}" if record["active"] else "Not recording"
        yield f"{state}; {count_of(record['recorded'], 'datagram')} recorded in all"
        yield from _losses(record)


@_subcommand
@options.as_json
def status(client: Client, as_json: bool) -> Iterator[str]:
    """Show the counters, the mutes and the recording."""
    reply = client.get("/api/status")
    if as_json:
        yield json.dumps(reply)
        return
    control = "on" if reply["control"] else "off"
    yield f"Gateway at {client.address}: up {duration_text(reply['uptime'])}, control is {control}"
    yield f"Total: {traffic_line(reply)}"
    for mute in reply["mutes"]:
        yield f"Muted: {mute_text(mute)}, {count_of(mute['pdus'], 'PDU')} dropped"
    if not reply["mutes"]:
        yield "Nothing is muted"
    yield from _recording_lines(reply["record"])
    for name, entry in reply["endpoints"].items():
        yield from _endpoint_lines(name, entry)
    for name, entry in reply["routes"].items():
        yield from _route_lines(name, entry)
    for loop in reply["loops"]:
        yield f"Route {loop['route']} is in a proven loop with {loop['sender']}"


@_subcommand
def reload(client: Client) -> Iterator[str]:
    """Read the configuration file again, and show what changed."""
    reply = client.post("/api/reload", {}, _RELOAD_TIMEOUT_S)
    yield _sentence(reply)
    yield from (f"  {change}" for change in reply["changes"])


def _target_options(function: Callable[..., Any]) -> Callable[..., Any]:
    sender = click.option("--sender", metavar="ADDRESS", help="An address, ADDRESS:PORT or subnet.")
    entity = click.option("--entity", metavar="PATTERN", help="An ID such as 1:2:3, or 1:2:*.")
    return entity(sender(function))


def _mute_body(entity: str | None, sender: str | None, seconds: float | None) -> dict[str, Any]:
    if (entity is None) == (sender is None):
        raise click.UsageError("Give either --entity PATTERN or --sender ADDRESS.")
    given = {"entity": entity, "sender": sender, "for": seconds}
    return {key: value for key, value in given.items() if value is not None}


@_subcommand
@_target_options
@click.option("--for", "seconds", type=options.DURATION, help="End the mute after this long.")
def mute(client: Client, **target: Any) -> Iterator[str]:
    """Silence entities or a sender on every route."""
    yield _sentence(client.post("/api/mute", _mute_body(**target)))


@_subcommand
@_target_options
@click.option("--for", "seconds", type=options.DURATION, help="Mute again after this long.")
def unmute(client: Client, **target: Any) -> Iterator[str]:
    """End a mute. Name it as it was given to `mute`."""
    yield _sentence(client.post("/api/unmute", _mute_body(**target)))


@_subcommand
@click.argument("action", type=click.Choice(["start", "stop"]))
def record(client: Client, action: str) -> Iterator[str]:
    """Start recording to a new file, or stop."""
    yield _sentence(client.post("/api/record", {"action": action}), end="")


@_subcommand
@click.argument("text", nargs=-1, required=True)
def mark(client: Client, text: tuple[str, ...]) -> Iterator[str]:
    """Put a timed note in the recording."""
    yield _sentence(client.post("/api/mark", {"text": " ".join(text)}), end="")


@_subcommand
@click.option("--entity", metavar="ID", required=True, help="An ID such as 1:2:3.")
@options.as_json
def why(client: Client, entity: str, as_json: bool) -> Iterator[str]:
    """Say what each route does with an entity, and why."""
    reply = client.get("/api/why", {"entity": printable(entity)})
    if as_json:
        yield json.dumps(reply)
        return
    yield reply["summary"]
    for each in reply["sightings"]:
        marking = f" as '{each['marking']}'" if each["marking"] else ""
        heard = f"heard {duration_text(round(each['age_s'], 1))} ago from {each['sender']}"
        yield f"At {each['endpoint']}, exercise {each['exercise']}{marking}, {heard}:"
        yield from (f"  Route {route['route']}: {route['text']}" for route in each["routes"])
    if not any(each["live"] for each in reply["sightings"]):
        yield from (f"  {each['text']}" for each in reply["refused"])
