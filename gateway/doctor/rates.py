"""Checks reported rates against the motion between reports, which are in the standard frame."""

import numpy as np

from gateway.dis.buffers import Floats, Mask, any_along, some
from gateway.dis.local import heading_pitch_roll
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
from gateway.doctor.findings import Finding, figure, sender_fix
from gateway.doctor.reports import Pairs, SenderReports, length_of, mismatch
from orientation import LocalTangent, geodetic_from_geocentric

DERIVE = "emit: {derive_rates: true}"
_ENOUGH_PAIRS = 4
_TURNING_RAD_S = np.radians(0.5)
_AT_THE_SENDER = "The gateway cannot mend this; it must be put right at the sender."


def _mismatch(claimed: Floats, observed: Floats) -> float:
    return float(np.median(mismatch(claimed, observed)))


def _habitually(reports: SenderReports, pairs: Pairs, occasion: Mask, failing: Mask) -> Mask:
    """The failing pairs of those entities that fail on nearly every occasion."""
    _, entity = np.unique(reports.key[pairs.first], return_inverse=True)
    occasions, failures = np.bincount(entity, occasion), np.bincount(entity, occasion & failing)
    habit = (failures >= _ENOUGH_PAIRS) & (failures >= 0.9 * occasions)
    rows: Mask = habit[entity] & occasion & failing
    return rows


def absent_rates(reports: SenderReports) -> list[Finding]:
    pairs, findings = reports.pairs(shortest_s=0.1), []
    algorithm, speed = reports.states["algorithm"][pairs.first], length_of(reports.chords(pairs))
    turn_rate = length_of(reports.turn_rates(pairs))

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


def _angle_rates(angles: Floats, pairs: Pairs) -> Floats:
    change = angles[pairs.second] - angles[pairs.first]
    rates: Floats = ((change + np.pi) % (2 * np.pi) - np.pi) / pairs.gap[:, None]
    return rates


def angular_velocity(reports: SenderReports) -> list[Finding]:
    pairs, claimed = (
        reports.pairs(shortest_s=0.1, longest_s=2.5),
        reports.vectors("angular_velocity"),
    )
    observed, algorithm = reports.turn_rates(pairs), reports.states["algorithm"][pairs.first]
    # Past a radian or so between reports, the turn can no longer be told from them.
    rows = (
        ROTATES[algorithm]
        & (length_of(observed) > _TURNING_RAD_S)
        & pairs.mean(claimed).any(axis=1)
    )
    rows &= length_of(observed) * pairs.gap < 1.2
    if np.count_nonzero(rows) < _ENOUGH_PAIRS:
        return []
    pairs, observed, attitude = pairs.take(rows), observed[rows], reports.attitudes()
    position, angles, mean = (
        reports.vectors("position"),
        reports.vectors("orientation"),
        pairs.mean(claimed),
    )
    lat, lon, _ = geodetic_from_geocentric(position)
    horizon = LocalTangent(lat, lon, axes="ned").world_from_axes()
    euler = (
        _angle_rates(angles, pairs),
        _angle_rates(heading_pitch_roll(position.T, angles.T).T, pairs),
    )
    in_world = (
        attitude.express_in_rotated_axes(each) for each in (claimed, horizon.rotate(claimed))
    )
    readings = {
        ("angular_velocity_world_axes", "is given about world axes, not the body's"): min(
            _mismatch(pairs.mean(each), observed) for each in in_world
        ),
        (
            "angular_velocity_euler_rates",
            "holds the rates of the Euler angles, not body rates",
        ): min(_mismatch(mean, rates[:, ::step]) for rates in euler for step in (1, -1)),
        ("angular_velocity_units", "is not in the same unit as the angles"): min(
            _mismatch(mean * factor, observed) for factor in (np.pi / 180, 180 / np.pi)
        ),
    }
    as_sent = _mismatch(mean, observed)
    (code, words), best = min(readings.items(), key=lambda reading: reading[1])
    if best > 0.25 or as_sent < 3 * best + 0.05:
        return []
    percent = {"as_sent": figure(100 * as_sent), "corrected": figure(100 * best)}
    evidence = {"turn_mismatch_percent": percent, "reports": len(mean)}
    return [Finding(code, "fault", f"Angular velocity {words}.", evidence, _AT_THE_SENDER)]


def velocity_size(reports: SenderReports) -> list[Finding]:
    pairs = reports.pairs(shortest_s=0.1)
    claimed = pairs.mean(length_of(reports.vectors("velocity")))
    observed = length_of(reports.chords(pairs))
    rows = MOVES[reports.states["algorithm"][pairs.first]] & (claimed > 0.5) & (observed > 0.5)
    if np.count_nonzero(rows) < _ENOUGH_PAIRS:
        return []
    low, ratio, high = np.percentile(claimed[rows] / observed[rows], (25, 50, 75))
    if low < 1.25 and high > 0.8:
        return []
    summary = "Velocity is not the speed at which entities move: other units, or not real time."
    return [Finding("velocity_scale", "fault", summary, {"ratio": figure(ratio)}, _AT_THE_SENDER)]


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
    change = (velocity[pairs.second] - velocity[pairs.first]) / pairs.gap[:, None]
    excess = (pairs.mean(reports.vectors("acceleration")) - change)[rows]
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
    error = error[:, motion[RATES, pairs.first].any(axis=0) | reports.chords(pairs).any(axis=1)]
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
