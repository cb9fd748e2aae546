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
from gateway.doctor.reports import Pairs, SenderReports, length_of, turn_rates, unit
from gateway.doctor.track import GRAVITY_M_S2, dot

DERIVE = "emit: {derive_rates: true}"
_MIN_PAIRS = 4
_TURNING_RAD_S = np.radians(0.5)
# A spike is at least this fast, and leaves a receiver at least this far off.
_SPIKE_RAD_S, _SPIKE_MISS_RAD = np.radians([30, 6])
# Fewer spikes than this may be real jolts.
_MIN_SPIKES, _MIN_SPIKE_SHARE = 3, 0.1

# For "position_m" and "attitude_deg": the "median", "p95" and "worst".
ReckoningError = dict[str, dict[str, float]]


def _consistently(reports: SenderReports, pairs: Pairs, occasion: Mask, failing: Mask) -> Mask:
    """Masks the failing pairs of those entities that fail on nine occasions out of ten."""
    _, entity = np.unique(reports.key[pairs.first], return_inverse=True)
    occasions, failures = np.bincount(entity, occasion), np.bincount(entity, occasion & failing)
    is_consistent = (failures >= _MIN_PAIRS) & (failures >= 0.9 * occasions)
    rows: Mask = is_consistent[entity] & occasion & failing
    return rows


def absent_rates(reports: SenderReports) -> list[Finding]:
    """Finds entities that move or turn while the rate that should say so is zero or unused."""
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

    rows = _consistently(reports, pairs, speed > 0.1, ~MOVES[algorithm])
    summary = 'An entity moves although its dead-reckoning algorithm is "static", so it jumps.'
    report("static_entity_moves", summary, rows, "median_speed_m_s", speed, True)
    rows = _consistently(reports, pairs, MOVES[algorithm] & (speed > 0.5), is_zero("velocity"))
    summary = "Velocity is left at zero while the entity moves, so it jumps from report to report."
    report("missing_velocity", summary, rows, "median_speed_m_s", speed, True)
    turning = MOVES[algorithm] & (turn_rate > _TURNING_RAD_S)
    rows = _consistently(reports, pairs, turning, is_zero("angular_velocity") | ~ROTATES[algorithm])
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


def acceleration_causes(reports: SenderReports) -> list[Finding]:
    """Finds gravity or a wrong unit in the acceleration, if the velocities can be trusted."""
    pairs, acceleration = reports.pairs_for_motion(), reports.in_world("acceleration")
    position, velocity = reports.vectors("position"), reports.in_world("velocity")
    used = ACCELERATES[reports.states["algorithm"]] & acceleration.any(axis=1)
    is_true = length_of(pairs.mean(velocity) - pairs.rate(position)) < (
        0.2 * length_of(pairs.mean(velocity)) + 0.5
    )
    pairs = pairs.take(used[pairs.first] & used[pairs.second] & is_true)
    if len(pairs.gap) < max(_MIN_PAIRS, len(is_true) / 20) or is_true.mean() < 0.5:
        return []
    claimed, gained, up = (
        pairs.mean(acceleration),
        pairs.rate(velocity),
        unit(position[pairs.first]),
    )

    def fault(code: str, summary: str, meant: Floats, rows: Mask, left: float) -> list[Finding]:
        before, after = (np.median(length_of(each - gained)[rows]) for each in (claimed, meant))
        evidence = {"error_m_s2": {"as_sent": figure(before), "corrected": figure(after)}}
        return (
            [Finding(code, "fault", summary, evidence, AT_THE_SENDER)]
            if after < left * before
            else []
        )

    upward = float(np.median(dot(claimed - gained, up)))
    if abs(abs(upward) - GRAVITY_M_S2) < 1:
        effect = "rise" if upward > 0 else "sink"
        summary = f"Acceleration has gravity in it, so entities {effect} between reports."
        meant = claimed - up * np.sign(upward) * GRAVITY_M_S2
        return fault("gravity_in_acceleration", summary, meant, pairs.gap > 0, 0.5)
    # Further apart, reports miss what a swell or a gust does in between.
    rows = (length_of(gained) > 0.2) & (pairs.gap < 2.5)
    if rows.sum() < 2 * _MIN_PAIRS:
        return []
    ratio = float(np.median(dot(claimed, gained)[rows] / dot(gained, gained)[rows]))
    if 0.4 < ratio < 1.8 or abs(ratio) < 0.01:
        return []
    summary = f"Acceleration is {figure(ratio):g} times the rate at which velocity changes."
    return fault("acceleration_scale", summary, claimed / ratio, rows, 0.1)


def body_acceleration(reports: SenderReports) -> list[Finding]:
    """Finds acceleration that leaves out the centripetal term under algorithms 8 and 9."""
    pairs, velocity = reports.pairs(shortest_s=0.1), reports.vectors("velocity")
    algorithm = reports.states["algorithm"][pairs.first]
    pairs = pairs.take(IN_BODY_AXES[algorithm] & ACCELERATES[algorithm])
    centripetal = pairs.mean(np.cross(reports.vectors("angular_velocity"), velocity))
    # The term must stand out from what else the acceleration did between two reports.
    unsteady = length_of(pairs.rate(reports.vectors("acceleration"))) * pairs.gap
    turned = turn_rates(reports.attitudes(), pairs)
    wobble = length_of(pairs.mean(reports.vectors("angular_velocity")) - turned)
    rows = (length_of(centripetal) > 0.2 + unsteady) & (wobble < 0.3 * length_of(turned))
    if np.count_nonzero(rows) < _MIN_PAIRS:
        summary = "Algorithms 8 and 9 are in use, but no turn shows what the acceleration means."
        doubt = Finding("body_acceleration", "undecided", summary, {}, "Capture a steady turn.")
        return [doubt] if len(rows) else []
    excess = (pairs.mean(reports.vectors("acceleration")) - pairs.rate(velocity))[rows]
    as_total, as_derivative = (
        np.median(length_of(e)) for e in (excess - centripetal[rows], excess)
    )
    if as_derivative > 0.25 * as_total:
        return []
    summary = "Under algorithms 8 and 9 the acceleration leaves out the centripetal term."
    evidence = {"error_m_s2": {"as_sent": figure(as_total), "corrected": figure(as_derivative)}}
    fix = sender_fix(reports.application, {"body_acceleration": "derivative"})
    return [Finding("body_acceleration", "fault", summary, evidence, "", fix)]


def _pair_errors(reports: SenderReports, pairs: Pairs) -> Floats:
    """Two rows: the metres and radians by which dead reckoning misses each pair's second report."""
    motion = read_motion(reports.pdus)
    return separation(reckon(motion[:, pairs.first], pairs.gap), motion[:, pairs.second])


def angular_velocity_spikes(reports: SenderReports) -> list[Finding]:
    """Finds entities that often report a fast turn, which their attitudes do not show.

    The other checks go by each entity's median, so they miss a fault in a minority of reports.
    """
    pairs = reports.pairs(longest_s=12.5)
    if not len(pairs.gap):
        return []
    reported = length_of(reports.vectors("angular_velocity"))[pairs.first]
    turned = length_of(turn_rates(reports.attitudes(), pairs)) * pairs.gap
    # A real turn shows in the interval before the report or in the one after it. It may be brief,
    # so a long interval is only expected to show one second of it.
    shown = turned / np.minimum(pairs.gap, 1.0)
    shown_before = np.zeros(len(reports))
    shown_before[pairs.second] = shown
    is_unseen = reported > np.maximum(
        _SPIKE_RAD_S, 4 * np.maximum(shown, shown_before[pairs.first])
    )
    # An entity that spins whole turns between reports shows none, but is dead-reckoned correctly.
    missed = _pair_errors(reports, pairs)[1]
    is_spike = is_unseen & (missed > np.maximum(_SPIKE_MISS_RAD, 3 * turned))

    _, entity, counts = np.unique(reports.key[pairs.first], return_inverse=True, return_counts=True)
    spikes = np.bincount(entity, is_spike)
    rows = is_spike & (spikes >= np.maximum(_MIN_SPIKES, _MIN_SPIKE_SHARE * counts))[entity]
    if not some(rows):
        return []
    summary = "Angular velocity often claims a fast turn that never happens, so entities spin."
    evidence = {
        "entities": reports.names(pairs.first[rows]),
        "reports": int(rows.sum()),
        "median_claimed_deg_s": figure(np.degrees(np.median(reported[rows]))),
        "worst_error_deg": figure(np.degrees(missed[rows].max())),
    }
    return [Finding("angular_velocity_spikes", "fault", summary, evidence, AT_THE_SENDER)]


def _statistics(errors: Floats) -> dict[str, float]:
    median, p95, worst = map(figure, np.percentile(errors, (50, 95, 100)))
    return {"median": median, "p95": p95, "worst": worst}


def reckoning_error(reports: SenderReports) -> ReckoningError | None:
    """The error in dead-reckoning each moving entity from one report to its next."""
    pairs = reports.pairs(longest_s=60.0)
    has_rates = read_motion(reports.pdus)[RATES, pairs.first].any(axis=0)
    pairs = pairs.take(has_rates | pairs.rate(reports.vectors("position")).any(axis=1))
    if not len(pairs.gap):
        return None
    metres, radians = _pair_errors(reports, pairs)
    return {"position_m": _statistics(metres), "attitude_deg": _statistics(np.degrees(radians))}
