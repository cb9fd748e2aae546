"""Reads a recording once, in bounded memory, and keeps all that the report shows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from gateway.capture.inspect.clock import Clock
from gateway.capture.inspect.events import EventLog
from gateway.capture.inspect.follower import Follower
from gateway.capture.inspect.roster import Identity
from gateway.capture.inspect.summary import Summary
from gateway.capture.read.marks import Mark
from gateway.capture.read.traffic import Traffic
from gateway.capture.report.tracks import Tracks
from gateway.capture.report.usage import NetworkUsage
from gateway.config.frame import Place
from gateway.dis import fields, siman
from gateway.dis.identifiers import id_text
from gateway.dis.view.pdu import Pdu
from gateway.doctor.compliance import ComplianceChecker, Limits
from gateway.doctor.examine import Diagnosis, examine
from gateway.doctor.sample import Sample
from gateway.engine.entities.entity import Entity, EntityEvent
from gateway.engine.pdu import RoutedPdu
from gateway.engine.source import StreamItem
from gateway.formats.type_names import NO_NAMES, TypeNames

MAX_COMMANDS = 10_000
# Start/Resume and Stop/Freeze, and their reliable forms.
_COMMAND_NAMES = {13: "Start", 53: "Start", 14: "Stop", 54: "Stop"}


class Command(NamedTuple):
    """A Start/Resume or Stop/Freeze PDU, in words."""

    time: float
    name: str
    sender: str
    receiver: str
    reason: str


class ReportOptions(NamedTuple):
    """What the user has told the doctor, and the names of entity types."""

    limits: Limits = Limits()
    origin: Place | None = None
    zone: str | None = None
    names: TypeNames = NO_NAMES


@dataclass
class Analysis:
    """All that the report shows of one recording."""

    name: str
    clock: Clock
    summary: dict[str, Any]  # As `info --json` prints it.
    participants: list[Identity]  # The entities that are not munitions, by force and then by ID.
    munition_count: int
    marks: list[Mark]
    commands: list[Command]
    command_count: int  # This includes those beyond `MAX_COMMANDS`.
    events: EventLog
    tracks: Tracks
    usage: NetworkUsage
    diagnosis: Diagnosis
    limits: Limits
    names: TypeNames
    warnings: list[str]  # What a reader must know, such as that the file is cut short.


def _command(pdu: RoutedPdu) -> Command | None:
    if (command := siman.read_command(pdu.data)) is None:
        return None
    receiver = ":".join(
        str(command.key >> shift & 0xFFFF) if command.mask >> shift & 1 else "*"
        for shift in (32, 16, 0)
    )
    reason = Pdu(pdu.data).fields.get("reasonName", "").replace("_", " ")
    sender, name = id_text(fields.key_of(pdu.data)), _COMMAND_NAMES[pdu.kind]
    return Command(pdu.time, name, sender, receiver.replace("*:*:*", "everyone"), reason)


class _Reader:
    """One pass over the traffic, which feeds each batch to everything that needs it."""

    def __init__(self, traffic: Traffic, options: ReportOptions) -> None:
        self._traffic, self._options = traffic, options
        self._summary, self._usage, self._tracks = Summary(), NetworkUsage(), Tracks()
        self._sample, self._checker = Sample(), ComplianceChecker(options.limits)
        self._commands: list[Command] = []
        self._command_count = 0
        self._follower = Follower(traffic, self._take_item)
        self._roster = self._follower.events.roster
        if traffic.start_s > 0:
            self._follower.call_at(traffic.start_s, self._extend_tracks)

    def _take_item(self, item: StreamItem) -> None:
        if isinstance(item, EntityEvent):
            self._tracks.add(item, self._roster.identities[item.entity.key])
        elif item.kind in _COMMAND_NAMES:
            self._command_count += 1
            if len(self._commands) < MAX_COMMANDS and (command := _command(item)):
                self._commands.append(command)

    def _extend_tracks(self, living: list[Entity], time: float) -> None:
        """Dead reckoning takes each track to the start or the end of the report."""
        for entity in living:
            self._tracks.add_reckoned(entity, self._roster.note(entity, None), time)

    def read(self, on_batch: Callable[[], None]) -> None:
        for batch in self._traffic.selected():
            self._follower.add(batch)
            for part in self._traffic.cut([batch]):
                self._usage.add(self._summary.add(part))
                self._sample.add(part)
                if any(self._options.limits):
                    self._checker.add_datagrams(part)
            on_batch()

    def _participants(self) -> tuple[list[Identity], int]:
        """Returns the entities that reported or were alive, and how many others are munitions."""
        keys = {*self._summary.reports, *(track.identity.key for track in self._tracks.tracks)}
        identities = [self._roster.identities.get(key) or Identity(key) for key in keys]
        others = [each for each in identities if not each.is_munition]
        others.sort(key=lambda each: (not each.force, each.force or 0, each.key))
        return others, len(identities) - len(others)

    def finish(self) -> Analysis:
        clock, (recording,) = self._summary.clock(self._traffic), self._traffic.recordings
        limits, origin, zone, names = self._options
        self._follower.call_at(clock.end - clock.origin, self._extend_tracks)
        self._follower.finish()
        self._tracks.finish()
        participants, munition_count = self._participants()
        return Analysis(
            name=recording.name,
            clock=clock,
            summary=self._summary.as_json(recording, names),
            participants=participants,
            munition_count=munition_count,
            marks=self._traffic.marks,
            commands=self._commands,
            command_count=self._command_count,
            events=self._follower.events,
            tracks=self._tracks,
            usage=self._usage,
            diagnosis=examine(self._sample, origin, zone, names, self._checker.finish()),
            limits=limits,
            names=names,
            warnings=recording.warnings,
        )


def analyse(
    traffic: Traffic, options: ReportOptions, on_batch: Callable[[], None] = lambda: None
) -> Analysis:
    """Reads one recording's traffic. `on_batch` is called as it goes, for showing progress."""
    reader = _Reader(traffic, options)
    reader.read(on_batch)
    return reader.finish()
