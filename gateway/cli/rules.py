"""`--allow` and `--deny`, which every command that reads PDUs gets from `rules_option`."""

import functools
from collections.abc import Callable
from typing import Any

import click

from gateway.cli import options
from gateway.config.route import Rule
from gateway.config.rule_text import parse_rule
from gateway.engine.selection import Selection, Tally
from gateway.logs import log
from gateway.text import count_of


def _checked(text: str) -> str:
    parse_rule(text)
    return text


_RULE = options.Parsed("key=value[,...]", _checked)
_ALLOW_HELP = (
    "Keep only the PDUs that match this rule, such as force=opposing,pdu_type=fire. Repeat the"
    f" option for alternatives. The keys are {', '.join(Rule.model_fields)}."
)
_DENY_HELP = "Leave out the PDUs that match this rule. It can be repeated, and overrides --allow."


def _log_tally(tally: Tally) -> None:
    if tally.pdus:
        tell = log.info if tally.kept else log.warning
        tell("the rules kept %s of %s", f"{tally.kept:,}", count_of(tally.pdus, "PDU"))
    if tally.unreadable:
        datagrams = count_of(tally.unreadable, "datagram")
        log.warning("the rules left out bytes that are not a PDU, from %s", datagrams)


def rules_option(command: Callable[..., None]) -> Callable[..., None]:
    """Adds both options, which reach the command as its parameter `selection`.

    When the command ends, the user is told how much the rules kept.
    """

    @click.option("--allow", type=_RULE, multiple=True, help=_ALLOW_HELP)
    @click.option("--deny", type=_RULE, multiple=True, help=_DENY_HELP)
    @functools.wraps(command)
    def with_selection(allow: tuple[str, ...], deny: tuple[str, ...], **others: Any) -> None:
        selection = Selection(allow, deny)
        click.get_current_context().call_on_close(lambda: _log_tally(selection.tally))
        command(selection=selection, **others)

    return with_selection
