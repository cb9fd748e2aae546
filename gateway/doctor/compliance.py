"""Checks each application against the heartbeat and the thresholds that an exercise agreed on.

It reads PDUs as a stream, and keeps only a few numbers and the last report of each entity.

A correct sender sometimes looks wrong, and each cause has its own allowance:

- It notices that it has passed a threshold only at its next frame. See `FRAME_S`.
- The network jitters. Intervals are measured by timestamps wherever those keep time.
- The network loses PDUs, and a single interval over the limit is exactly what that looks like.
  An entity fails only if it is over the limit more often than loss can explain. See `Tally`.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from gateway.dis import fields, layout, timestamps, walker
from gateway.dis.datagrams import Datagrams
from gateway.dis.identifiers import address_id_text, id_text
from gateway.dis.motion import motion_of
from gateway.dis.parts import merge_update
from gateway.dis.pdu_types import PDU_TYPES
from gateway.doctor.compliance_tally import Tally
from gateway.doctor.intervals import Error, Errors, Report, errors_between, has_stationary_heartbeat

MAX_ENTITIES = 50_000
# The longest simulation frame that a correct sender is taken to have.
FRAME_S = 0.1
STATIONARY_HEARTBEAT_S = 60.0
# IEEE 1278.1 gives heartbeats a tolerance of 10%. Thresholds get the same.
_TOLERANCE = 1.1
# How far a report's timestamp, or its arrival, may be from the instant that it describes.
_STAMP_SLACK_S, _ARRIVAL_SLACK_S = 0.01, 0.12
# A timestamp that disagrees with the arrival by more than this is a step of the sender's clock.
# A smaller difference is taken for a stall in the network or the recorder.
_MAX_DELAY_S = 5.0
_EXPLODING_ENTITY = PDU_TYPES[layout.DETONATION]["explodingEntityID"].at

Check = Literal["heartbeat", "position_threshold", "attitude_threshold"]
UNITS: dict[Check, str] = {"heartbeat": "s", "position_threshold": "m", "attitude_threshold": "deg"}


class Limits(NamedTuple):
    """What the exercise agreed on, in seconds, metres and degrees. None is not checked."""

    heartbeat: float | None = None
    position_threshold: float | None = None
    attitude_threshold: float | None = None


@dataclass(frozen=True)
class CheckResult:
    """How one application did against one limit."""

    check: Check
    limit: float
    unit: str
    passed: bool | None  # None if there was no interval between two reports to judge.
    intervals: int
    over_limit: int  # The intervals that were over it, including any that loss can explain.
    worst: float | None = None  # The longest gap or largest error; of a failing entity, if any.
    entity: str | None = None
    time: float | None = None  # The arrival time of the report that ended the worst interval.


@dataclass(frozen=True)
class Compliance:
    """How one application did: a result for each limit that was given."""

    application: str
    passed: bool | None  # False if any result failed, and None if nothing could be judged.
    results: list[CheckResult]
    reports_left_out: int  # Those of entities beyond MAX_ENTITIES.


@dataclass(slots=True)
class _Entity:
    """What is remembered of one entity."""

    tallies: dict[Check, Tally]
    last: Report | None = None
    # Errors are judged one report late, because the next interval shows how fast they grew.
    unjudged: Errors | None = None


@dataclass(slots=True)
class _Application:
    """One application's entities, and how much time its timestamps and its arrivals have shown."""

    entities: dict[int, _Entity] = field(default_factory=dict)
    reports_left_out: int = 0
    by_stamps_s: float = 0.0
    by_arrival_s: float = 0.0
    agreed_s: float = 0.0  # What `by_arrival_s` was when the two last agreed.

    def gap(self, last: Report, report: Report) -> tuple[float, float]:
        """Returns the seconds between two reports, and how far that may be from the truth."""
        stamps = fields.stamp_of(last.state), fields.stamp_of(report.state)
        by_stamps, by_arrival = timestamps.seconds_between(*stamps), report.time - last.time
        if abs(by_stamps - by_arrival) >= _MAX_DELAY_S:
            return by_arrival, _ARRIVAL_SLACK_S
        stamps_s, arrival_s = self.by_stamps_s + by_stamps, self.by_arrival_s + by_arrival
        if abs(stamps_s - arrival_s) < 0.2 * arrival_s:
            self.agreed_s = arrival_s
        # A stall parts the two clocks for a while. Timestamps that have kept time for 10 s are
        # therefore believed until they are 10 s out.
        keeps_time = abs(stamps_s - arrival_s) < self.agreed_s
        # An overtaken report or a duplicate is skipped, and the next report covers its time.
        if not (keeps_time and (by_stamps < 0 or report.state == last.state)):
            self.by_stamps_s, self.by_arrival_s = stamps_s, arrival_s
        return (by_stamps, _STAMP_SLACK_S) if keeps_time else (by_arrival, _ARRIVAL_SLACK_S)


def _result(check: Check, limit: float, application: _Application) -> CheckResult:
    tallies = {key: each.tallies[check] for key, each in application.entities.items()}
    tallies = {key: tally for key, tally in tallies.items() if tally.intervals}
    if not tallies:
        return CheckResult(check, limit, UNITS[check], None, 0, 0)
    intervals = sum(tally.intervals for tally in tallies.values())
    failing = [key for key in tallies if tallies[key].rules_out_loss(intervals, len(tallies))]
    key = max(failing or tallies, key=lambda each: tallies[each].worst)
    return CheckResult(
        check,
        limit,
        UNITS[check],
        passed=not failing,
        intervals=intervals,
        over_limit=sum(tally.over_limit for tally in tallies.values()),
        worst=round(tallies[key].worst, 3),
        entity=id_text(key),
        time=tallies[key].worst_time,
    )


class ComplianceChecker:
    """Takes PDUs one at a time with `add`, and gives the verdicts with `finish`."""

    def __init__(self, limits: Limits) -> None:
        self._limits: dict[Check, float] = {
            check: limit for check, limit in zip(UNITS, limits, strict=True) if limit is not None
        }
        self._applications: dict[int, _Application] = {}
        self._entity_count = 0

    def add(self, time: float, pdu: bytes) -> None:
        """Takes one PDU of any type, in standard DIS, with its arrival time in seconds."""
        kind = pdu[layout.PDU_TYPE] if len(pdu) >= layout.UPDATE_BYTES else None
        if kind == layout.ENTITY_STATE and len(pdu) >= layout.STATE_BYTES:
            self._add_state(time, pdu)
        elif kind == layout.ENTITY_STATE_UPDATE:
            entity = self._find(fields.key_of(pdu))
            if entity and entity.last:
                self._add_state(time, merge_update(entity.last.state, pdu))
        elif kind == layout.DETONATION:
            # A munition often ends without a deactivation, and its ID may be used again later.
            entity = self._find(fields.key_of(pdu, _EXPLODING_ENTITY))
            if entity:
                entity.last = None

    def add_datagrams(self, batch: Datagrams) -> None:
        """Takes every PDU of a batch, converted from its stored frame if it has one."""
        pdus, _ = walker.walk(batch.in_standard_frame())
        for row, time in enumerate(pdus.time.tolist()):
            self.add(time, pdus.pdu(row))

    def finish(self) -> list[Compliance]:
        """Returns the verdict on each application, in the order of their IDs."""
        verdicts = []
        for number, application in sorted(self._applications.items()):
            for entity in application.entities.values():
                self._judge_errors(entity, None)
            results = [_result(*each, application) for each in self._limits.items()]
            judged = [result.passed for result in results if result.passed is not None]
            passed = all(judged) if judged else None
            name = address_id_text(number)
            verdicts.append(Compliance(name, passed, results, application.reports_left_out))
        return verdicts

    def _find(self, key: int) -> _Entity | None:
        application = self._applications.get(fields.application_of(key))
        return application.entities.get(key) if application else None

    def _add_state(self, time: float, state: bytes) -> None:
        place = *fields.position_at(state), *fields.vector_at(state, layout.ORIENTATION)
        if not math.hypot(*place) < layout.LARGEST:
            return  # The doctor reports numbers that are not finite as a fault of their own.
        key = fields.key_of(state)
        number = fields.application_of(key)
        if number not in self._applications and len(self._applications) >= MAX_ENTITIES:
            return
        application = self._applications.setdefault(number, _Application())
        if key not in application.entities:
            if self._entity_count >= MAX_ENTITIES:
                application.reports_left_out += 1
                return
            application.entities[key] = _Entity({check: Tally() for check in self._limits})
            self._entity_count += 1
        entity = application.entities[key]
        last, report = entity.last, Report(time, state[: layout.STATE_BYTES], motion_of(state))
        if fields.is_deactivated(state):
            entity.last = None
            return
        if last is not None:
            gap_s, slack_s = application.gap(last, report)
            if -_MAX_DELAY_S < gap_s <= 0 or (report.state == last.state and gap_s < FRAME_S):
                return  # A duplicate, or a report that a newer one has overtaken.
            if gap_s > 0:
                self._judge_heartbeat(entity, last, report, gap_s, slack_s)
                if not (fields.is_frozen(last.state) or fields.is_frozen(state)):
                    self._judge_errors(entity, errors_between(last, report, gap_s, slack_s))
        entity.last = report

    def _judge_heartbeat(
        self, entity: _Entity, last: Report, report: Report, gap_s: float, slack_s: float
    ) -> None:
        if (limit := self._limits.get("heartbeat")) is None:
            return
        if has_stationary_heartbeat(last, report):
            limit = max(limit, STATIONARY_HEARTBEAT_S)
        is_over = gap_s > _TOLERANCE * limit + FRAME_S + slack_s
        # Short intervals come from manoeuvres, and say nothing about the heartbeat.
        entity.tallies["heartbeat"].add(gap_s, report.time, gap_s, is_over, gap_s > limit / 3)

    def _judge_errors(self, entity: _Entity, following: Errors | None) -> None:
        """Judges the errors that were waiting, and keeps `following` for the next call."""
        errors, entity.unjudged = entity.unjudged, following
        if errors is None:
            return
        following = following or errors
        measured: dict[Check, tuple[Error, Error]] = {
            "position_threshold": (errors.position_m, following.position_m),
            "attitude_threshold": (errors.attitude_deg, following.attitude_deg),
        }
        for check, (error, next_error) in measured.items():
            if check in self._limits:
                overshoot = FRAME_S * max(error.growth_per_s, next_error.growth_per_s)
                is_over = error.certain - overshoot > _TOLERANCE * self._limits[check]
                entity.tallies[check].add(error.size, errors.time, errors.gap_s, is_over)


def check_compliance(pdus: Iterable[tuple[float, bytes]], limits: Limits) -> list[Compliance]:
    """Checks a stream of (arrival time, PDU) in standard DIS, and returns the verdicts."""
    checker = ComplianceChecker(limits)
    for time, pdu in pdus:
        checker.add(time, pdu)
    return checker.finish()
