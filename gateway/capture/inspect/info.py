"""Answers the questions of `info`, in one pass over a recording."""

from typing import Any, NamedTuple

from gateway.capture.inspect.clock import Clock
from gateway.capture.inspect.event_fields import event_json
from gateway.capture.inspect.events import EventLog
from gateway.capture.inspect.follower import Follower
from gateway.capture.inspect.snapshot import entities_at
from gateway.capture.inspect.summary import Summary
from gateway.capture.read.times import Time
from gateway.capture.read.traffic import Traffic
from gateway.engine.entities.entity import Entity
from gateway.errors import InputError
from gateway.formats.type_names import TypeNames
from gateway.text import printable


class Info(NamedTuple):
    """What `info` found. `fields` is the object that `--json` prints."""

    fields: dict[str, Any]
    clock: Clock
    events: EventLog | None


def _seconds_to(traffic: Traffic, at: Time) -> float:
    seconds = round(traffic.time_of(at) - traffic.origin, 6)
    if seconds < traffic.start_s or seconds > traffic.end_s:
        raise InputError(printable(f"--at ({at.text}) must be from --start to --end"))
    return seconds


def read_info(traffic: Traffic, names: TypeNames, at: Time | None, with_events: bool) -> Info:
    """With `at`, it lists the entities that are alive then. The rest covers all the traffic."""
    summary, follower = Summary(), Follower(traffic) if at or with_events else None
    snapshot: dict[str, Any] = {}
    alive: dict[int, dict[str, Any]] = {}
    if follower and at:
        roster = follower.events.roster

        def take_snapshot(living: list[Entity], time: float) -> None:
            snapshot["at"] = round(time, 6)
            alive.update(entities_at(living, time, roster, names))

        follower.call_at(_seconds_to(traffic, at), take_snapshot)
    for batch in traffic.selected():
        for part in traffic.cut([batch]):
            summary.add(part)
        if follower:
            follower.add(batch)
    if follower:
        follower.finish()

    clock = summary.clock(traffic)
    fields = summary.as_json(traffic.recordings[0], names) | snapshot
    fields["marks"] = [
        {"time": round(time, 6), "seconds": round(time - clock.origin, 6), "text": text}
        for time, text in traffic.marks
    ]
    if at:
        fields["entities"] = [each | {"reports": summary.reports[k]} for k, each in alive.items()]
    events = follower.events if follower and with_events else None
    if events:
        fields["events"] = [event_json(each, names, clock) for each in events.in_order()]
    return Info(fields, clock, events)
