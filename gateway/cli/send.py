"""`send`: sends one Start/Resume, Stop/Freeze or Comment PDU."""

import asyncio
from typing import Any

import click

from gateway.api import builders
from gateway.api.connection import connect
from gateway.cli import options
from gateway.config.values import Address
from gateway.dis import identifiers, layout
from gateway.dis.view.builders import EVERYONE, NOBODY
from gateway.dis.view.meanings import WORDS
from gateway.dis.view.pdu import Pdu
from gateway.errors import InputError, RunError
from gateway.logs import log

_ID = options.Parsed(
    "site:app:entity",
    lambda text: identifiers.id_text(identifiers.parse_exact(text, identifiers.ID_FIELDS)),
)


def _build(kind: str, text: str | None, reason: str | None, **common: Any) -> Pdu:
    if kind == "comment" and text is None:
        raise click.UsageError('A comment needs its text, as in: send comment "Phase 2 begins".')
    if kind != "comment" and text is not None:
        raise click.UsageError(f"Only a comment takes text, and {kind} does not.")
    if kind != "stop" and reason is not None:
        raise click.UsageError("--reason goes only with stop.")
    if text is not None:
        return builders.comment(text, **common)
    if reason is not None:
        common["reason"] = reason
    return builders.start(**common) if kind == "start" else builders.stop(**common)


async def _send(pdu: Pdu, to: Address, interface: str | None, ttl: int | None) -> None:
    async with connect(send=str(to), interface=interface, ttl=ttl) as connection:
        connection.send(pdu)
    if connection.losses:
        raise RunError(f"the {pdu.name} PDU could not be sent to {to}")


@click.command()
@click.argument("kind", type=click.Choice(["start", "stop", "comment"]))
@click.argument("text", required=False)
@click.option("--to", type=options.DESTINATION, required=True, help="The address to send to.")
@click.option(
    "--exercise", type=click.IntRange(0, 255), default=1, help="The exercise ID. The default is 1."
)
@click.option(
    "--from", "entity", type=_ID, default=NOBODY, help="The originating ID. The default is 0:0:0."
)
@click.option(
    "--receiver", type=_ID, default=EVERYONE, help="The receiving ID. The default is everyone."
)
@click.option(
    "--reason",
    type=click.Choice(list(WORDS["reason"].values())),
    help="The reason for a stop. The default is recess, which means a pause.",
)
@click.option(
    "--dis-version",
    "version",
    type=click.IntRange(layout.OLDEST_VERSION, layout.NEWEST_VERSION),
    default=layout.NEWEST_VERSION,
    help="The DIS version. The default is 7.",
)
@options.interface
@click.option(
    "--ttl",
    type=click.IntRange(0, 255),
    help="The IP time to live. For multicast it is 1 by default.",
)
def send(
    kind: str,
    text: str | None,
    to: Address,
    reason: str | None,
    interface: str | None,
    ttl: int | None,
    **common: Any,
) -> None:
    """Send one Start/Resume, Stop/Freeze or Comment PDU.

    For example: dis-gateway send comment "Phase 2 begins" --to 127.0.0.1:3000
    """
    try:
        pdu = _build(kind, text, reason, **common)
        asyncio.run(_send(pdu, to, interface, ttl))
    except ValueError as error:
        raise InputError(str(error)) from None
    log.info("sent %s in exercise %d to %s", pdu.name, pdu.exercise, to)
