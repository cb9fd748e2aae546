"""What an operator can do to a running gateway. `monitor.control` brings the requests."""

import math
import time
from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from gateway.config.route import Rule
from gateway.engine.entities.entity import Entity
from gateway.engine.mutes import Mute, Mutes
from gateway.engine.pdu import RoutedPdu
from gateway.errors import InputError
from gateway.text import count_of, duration_text

if TYPE_CHECKING:
    from gateway.daemon.service import Service

# Reads the configuration again and returns what changed, or raises InputError.
Reload = Callable[[], Awaitable[list[str]]]


def mutes_status(mutes: Mutes, now: float) -> list[dict[str, Any]]:
    return [
        dict([mute.terms])
        | {
            "remaining_s": None if mute.until == math.inf else max(mute.until - now, 0.0),
            "resumes_in_s": mute.since - now if mute.since > now else None,
            "pdus": rule.stopped.total(),
        }
        for mute, rule in mutes.all.items()
    ]


class Control:
    """The actions. Each returns the fields of its reply, or raises InputError and changes nothing.

    The reply's `text` says what was done, for the log and for whoever asked.
    """

    def __init__(self, service: "Service", reload: Reload | None) -> None:
        self._service, self._daemon, self._reload = service, service.daemon, reload

    async def reload(self) -> dict[str, Any]:
        if self._reload is None:
            raise InputError("this gateway was not started from a configuration file")
        changes = await self._reload()
        summary = count_of(len(changes), "change") if changes else "nothing has changed"
        return {"changes": changes, "text": f"reloaded the configuration: {summary}"}

    def _same_and_others(self, wanted: Mute) -> tuple[Mute | None, list[Mute]]:
        """Returns the present mute of the same target, if there is one, and all the others."""
        mutes = self._daemon.engine.mutes.all
        same = next((each for each in mutes if each.target == wanted.target), None)
        return same, [each for each in mutes if each is not same]

    def _live_reports_matching(self, mute: Mute) -> list[RoutedPdu]:
        """Returns the latest report of each live entity that one of the present mutes matches."""
        engine = self._daemon.engine
        living = (each for source in engine.sources.values() for each in source.table.living())
        return list(filter(engine.mutes.all[mute].matches, map(Entity.as_report, living)))

    async def mute(self, rule: Rule, seconds: float | None) -> dict[str, Any]:
        """Muting a target again only sets a new time."""
        mute = Mute(rule, time.monotonic() + (seconds or math.inf))
        self._daemon.set_mutes([*self._same_and_others(mute)[1], mute])
        count = len(self._live_reports_matching(mute))
        matches = count_of(count, "live entity", "live entities") if count else "no live entity"
        span = f" for {duration_text(seconds)}" if seconds else ""
        return {"entities": count, "text": f"muted {mute}{span}, which matches {matches}"}

    async def unmute(self, rule: Rule, seconds: float | None) -> dict[str, Any]:
        """With `seconds`, the mute is only lifted, and is in force again after that time."""
        mute, others = self._same_and_others(Mute(rule))
        if mute is None:
            present = f"the mutes are {', '.join(map(str, others))}" if others else "there is none"
            raise InputError(f"{Mute(rule)} is not one of the mutes; {present}")
        text, reports = f"unmuted {mute}", self._live_reports_matching(mute)
        if seconds and (since := time.monotonic() + seconds) < mute.until:
            others.append(replace(mute, since=since))
            text += f" for {duration_text(seconds)}"
        self._daemon.set_mutes(others)
        if count := sum(self._daemon.engine.mutes.find(each) is not None for each in reports):
            text += f", but another mute still silences {count:,} of its live entities"
        return {"text": text}

    async def record(self, start: bool) -> dict[str, Any]:
        path = await (self._service.start_take() if start else self._service.stop_take())
        text = f"{'started' if start else 'stopped'} recording to {path}"
        return {"file": str(path), "text": text}

    async def mark(self, text: str) -> dict[str, Any]:
        path = self._service.recording.mark(text)
        return {"file": str(path), "text": f"marked '{text}' in {path}"}
