"""Checks reported rates against the motion between reports, which are in the standard frame."""

import numpy as np

from gateway.dis.buffers import Floats, Mask, any_along, some
from gateway.dis.reckoning import (
    ACCELERATES,
    IN_BODY_AXES,
    MOVES,
    RATES,
    ROTATES,
    read_motion,
    reckon,
    separation,
)
from gateway.doctor.findings import AT_THE_SENDER, Finding, figure, sender_fix
from gateway.doctor.habits import GRAVITY_M_S2, dot
from gateway.doctor.reports import Pairs, SenderReports, length_of, turn_rates, unit

DERIVE = "emit: {derive_rates: true}"
_ENOUGH_PAIRS = 4
_TURNING_RAD_S = np.radians(0.5)


def _habitually(reports: SenderReports, pairs: Pairs, occasion: Mask, failing: Mask) -> Mask:
    """The failing pairs of those entities that fail on nearly every occasion."""
    _, entity = np.unique(reports.key[pairs.first], return_inverse=True)
    occasions, failures = np.bincount(entity, occasion), np.bincount(entity, occasion & failing)
    habit = (failures >= _ENOUGH_PAIRS) & (failures >= 0.9 * occasions)
    rows: Mask = habit[entity] & occasion & failing
    return rows


def absent_rates(reports: SenderReports) -> list[Finding]:
    pairs, findings = reports.pairs(shortest_s=0.1), []
    algorithm, speed = (
        reports.states["algorithm"][pairs.first],
        length_of(pairs.rate(reports.vectors("position"))),
    )
    turn_rate = length_of(turn_rates(reports.attitudes(), pairs))

    def is_zero(name: str) -> Mask:
        zero: Mask = ~any_along(reports.vectors(name), 1)
        return zero[pairs.first] & zero[pairs.second]

    def report(code: str, summary: str, rows: Mask, name: str, values: Floats, fault: bool) -> None:
        if some(rows):
            evidence = {"entities": reports.names(pairs.first[rows]), "reports": int(rows.sum())}
            evidence[name] = figure(float(np.median(values[rows])))
            remedy = "Let the route estimate the missing rates."
            findings.append(
                Finding(code, "fault" if fault else "advice", summary, evidence, remedy, DERIVE)
            )

    rows = _habitually(reports, pairs, speed > 0.1, ~MOVES[algorithm])
    summary = 'An entity moves although its dead-reckoning algorithm is "static", so it jumps.'
    report("static_entity_moves", summary, rows, "median_speed_m_s", speed, True)
    rows = _habitually(reports, pairs, MOVES[algorithm] & (speed > 0.5), is_zero("velocity"))
    summary = "Velocity is left at zero while the entity moves, so it jumps from report to report."
    report("missing_velocity", summary, rows, "median_speed_m_s", speed, True)
    turning = MOVES[algorithm] & (turn_rate > _TURNING_RAD_S)
    rows = _habitually(reports, pairs, turning, is_zero("angular_velocity") | ~ROTATES[algorithm])
    both = some(rows) and is_zero("acceleration")[rows].all()
    what = "Angular velocity and acceleration are" if both else "Angular velocity is"
    summary = f"{what} left at zero while the entity turns, so receivers cannot follow the turn."
    report(
        "missing_rates",
        summary,
        rows,
        "median_turn_deg_s",
        np.degrees(turn_rate),
        some(ROTATES[algorithm[rows]]),
    )
    return findings


def gravity(reports: SenderReports) -> list[Finding]:
    """An accelerometer's reading, or the like, in place of the change of velocity."""
    pairs, acceleration = reports.pairs_for_motion(), reports.in_world("acceleration")
    used = ACCELERATES[reports.states["algorithm"]] & acceleration.any(axis=1)
    pairs = pairs.take(used[pairs.first] & used[pairs.second])
    if len(pairs.gap) < _ENOUGH_PAIRS:
        return []
    excess = pairs.mean(acceleration) - pairs.rate(reports.in_world("velocity"))
    up = unit(reports.vectors("position")[pairs.first])
    upward = float(np.median(dot(excess, up)))
    as_sent = np.median(length_of(excess))
    corrected = np.median(length_of(excess - up * np.sign(upward) * GRAVITY_M_S2))
    if abs(abs(upward) - GRAVITY_M_S2) > 1 or corrected > as_sent / 2:
        return []
    effect = "rise" if upward > 0 else "sink"
    summary = f"Acceleration has gravity in it, so entities {effect} between reports."
    evidence = {"error_m_s2": {"as_sent": figure(as_sent), "corrected": figure(corrected)}}
    return [Finding("gravity_in_acceleration", "fault", summary, evidence, AT_THE_SENDER)]


def acceleration_reading(reports: SenderReports) -> list[Finding]:
    """Under algorithms 8 and 9, whether the field is the derivative of the body velocity."""
    pairs, velocity = reports.pairs(shortest_s=0.1), reports.vectors("velocity")
    algorithm = reports.states["algorithm"][pairs.first]
    pairs = pairs.take(IN_BODY_AXES[algorithm] & ACCELERATES[algorithm])
    centripetal = pairs.mean(np.cross(reports.vectors("angular_velocity"), velocity))
    rows = length_of(centripetal) > 0.2
    if np.count_nonzero(rows) < 2:
        summary = "Algorithms 8 and 9 are in use, but no turn shows what the acceleration means."
        doubt = Finding("body_acceleration", "undecided", summary, {}, "Capture a steady turn.")
        return [doubt] if len(rows) else []
    excess = (pairs.mean(reports.vectors("acceleration")) - pairs.rate(velocity))[rows]
    as_total, as_derivative = (
        np.median(length_of(e)) for e in (excess - centripetal[rows], excess)
    )
    if as_derivative > 0.4 * as_total:
        return []
    summary = "Under algorithms 8 and 9 the acceleration leaves out the centripetal term."
    evidence = {"error_m_s2": {"as_sent": figure(as_total), "corrected": figure(as_derivative)}}
    fix = sender_fix(reports.application, {"body_acceleration": "derivative"})
    return [Finding("body_acceleration", "fault", summary, evidence, "", fix)]


def reckoning_error(reports: SenderReports) -> dict[str, dict[str, float]] | None:
    """In predicting each moving entity's next report from its last."""
    pairs, motion = reports.pairs(longest_s=60.0), read_motion(reports.pdus)
    error = separation(reckon(motion[:, pairs.first], pairs.gap), motion[:, pairs.second])
    error = error[
        :,
        motion[RATES, pairs.first].any(axis=0)
        | pairs.rate(reports.vectors("position")).any(axis=1),
    ]
    if not error.size:
        return None
    return {
        name: dict(
            zip(
                ("median", "p95", "worst"),
                map(figure, np.percentile(row, (50, 95, 100))),
                strict=True,
            )
        )
        for name, row in (("position_m", error[0]), ("attitude_deg", np.degrees(error[1])))
    }
