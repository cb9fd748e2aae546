"""Scores every candidate frame against the evidence, and says how far that decides."""

import functools
import itertools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gateway.config.frame import STANDARD, Convention, Frame, Place
from gateway.dis.buffers import some
from gateway.doctor.evidence import Track, position_fit, spin_fit, velocity_fit
from gateway.doctor.findings import Finding, sender_fix
from gateway.doctor.reports import SenderReports, length_of

# In natural-log units: odds of 20 to 1 decide a question.
_DECISIVE = 3.0
_AGAINST_A_MISTAKE, _AGAINST_AN_ODD_MIX = 4.0, 3.5
_MOST_JUDGED, _MOST_CANDIDATES = 4000, 4
_AXES, _UNITS = ("geocentric", "ned", "enu"), ("radians", "degrees")
# With no origin, local evidence is the same anywhere on Earth.
_ANYWHERE = Place(lat=45, lon=0)

_WORDS = {
    (
        "position",
        "geodetic",
    ): "The position fields hold latitude, longitude and height, not geocentric metres.",
    (
        "position",
        "ned",
    ): "The position fields hold local metres (north, east, down), not geocentric ones.",
    (
        "position",
        "enu",
    ): "The position fields hold local metres (east, north, up), not geocentric ones.",
    (
        "position",
        None,
    ): "The position fields are not geocentric: they put entities deep inside the Earth.",
    (
        "attitude",
        "ned",
    ): "Heading, pitch and roll (north-east-down) are sent in place of the DIS angles.",
    (
        "attitude",
        "enu",
    ): "Yaw, pitch and roll from east-north-up axes are sent in place of the DIS angles.",
    ("attitude", None): "Local angles are sent in place of the DIS angles.",
    ("angles", "degrees"): "Angles are in degrees, not radians.",
    ("body", "flu"): "Body axes are forward-left-up, so entities appear upside down.",
    ("body", "frd"): "Body axes are forward-right-down, against axes that point up.",
    (
        "vectors",
        "ned",
    ): "Velocity and acceleration are along north-east-down axes, not geocentric ones.",
    (
        "vectors",
        "enu",
    ): "Velocity and acceleration are along east-north-up axes, not geocentric ones.",
    (
        "vectors",
        "geocentric",
    ): "Velocity and acceleration are geocentric, although the position is not.",
    ("vectors", None): "Velocity and acceleration are along local axes, not geocentric ones.",
}
_CODES = {"position": "position_frame", "attitude": "attitude_frame", "angles": "angle_units"}
_CODES |= {"body": "body_axes", "vectors": "vector_frame"}
FRAME_CODES = tuple(_CODES.values())
_FIGURES_OF = {"position": ("median_", "velocity_"), "vectors": ("velocity_",)}
_MOVE_IT = "Capture an entity that moves and turns; an aircraft that climbs and banks is best."


class _Candidate(NamedTuple):
    score: float
    prior: float
    frame: dict[str, Any]  # Every key, with its value spelled out.
    figures: dict[str, float]


@dataclass
class FrameVerdict:
    findings: list[Finding]
    best: Convention  # Good enough for checks that hold in any frame, even when undecided.
    settings: dict[str, Any] | None  # The `frame` that mends it: empty if right, None if unknown.
    candidates: list[dict[str, Any]] = field(default_factory=list)  # Where it is unknown.


def _defaults(frame: dict[str, Any]) -> dict[str, str]:
    return {
        "position": "geocentric",
        "attitude": "geocentric",
        "angles": "radians",
        "body": "flu" if frame["attitude"] == "enu" else "frd",
        "vectors": "ned" if frame["position"] == "geodetic" else frame["position"],
    }


def _prior(frame: dict[str, Any], beyond_radians: bool) -> float:
    default, local = _defaults(frame), frame["position"] != "geocentric"
    # One who sends local positions most likely sends local angles too.
    prior = (
        -_AGAINST_A_MISTAKE * ((frame["attitude"] != "geocentric") != local) * (0.5 if local else 1)
    )
    prior -= _AGAINST_AN_ODD_MIX * (frame["vectors"] != default["vectors"])
    prior -= _AGAINST_A_MISTAKE * (frame["body"] != default["body"])
    prior -= _AGAINST_AN_ODD_MIX * ({frame["position"], frame["attitude"]} == {"ned", "enu"})
    if (frame["angles"] == "degrees") != beyond_radians:
        prior -= 12.0 if beyond_radians else _AGAINST_AN_ODD_MIX
    return float(prior - (frame["tangent_at"] == "entity" and frame["origin"] is not None))


def _positions(reports: SenderReports) -> list[str]:
    position = reports.vectors("position")
    if np.median(length_of(position)) > 6.0e6:
        return ["geocentric"]
    could_be_degrees = (abs(position[:, :2]) <= (90, 360)).all()
    return ["geodetic"] * bool(could_be_degrees) + ["ned", "enu"]


def _read(reports: SenderReports, **frame: Any) -> SenderReports:
    return reports.read_as(Frame(**frame).convention())


def _candidates(reports: SenderReports, origin: Place | None) -> list[_Candidate]:
    pairs, found = reports.pairs(shortest_s=0.1), []
    beyond_radians = np.mean((abs(reports.vectors("orientation")) > 6.4).any(axis=1)) > 0.1
    # Any small angles look level when read as degrees, so only motion can speak for that.
    units = _UNITS if beyond_radians or some(reports.chords(pairs)) else _UNITS[:1]
    for position in _positions(reports):
        place = origin or (_ANYWHERE if position in ("ned", "enu") else None)
        for tangent_at in ("entity", "origin") if place else ("entity",):
            base: dict[str, Any] = {"position": position, "origin": place, "tangent_at": tangent_at}

            read = functools.partial(_read, reports, **base)

            placed = read()
            standing = position_fit(placed, pairs)
            track = Track(placed, pairs, Frame(**base).convention())
            velocities = {axes: velocity_fit(read(vectors=axes), pairs) for axes in _AXES}
            spins = {unit: spin_fit(read(angles=unit), pairs) for unit in units}
            for axes, body, angles in itertools.product(_AXES, ("frd", "flu"), units):
                keys = {"attitude": axes, "body": body, "angles": angles}
                attitude = track.attitude_fit(read(**keys))
                for vectors, velocity in velocities.items():
                    frame = base | keys | {"vectors": vectors}
                    prior = _prior(frame, bool(beyond_radians))
                    score = prior + standing.score + velocity.score + attitude.score + spins[angles]
                    figures = standing.figures | velocity.figures | attitude.figures
                    found.append(_Candidate(score, prior, frame, figures))
    return sorted(found, key=lambda candidate: -candidate.score)


def _as_sent(reports: SenderReports) -> dict[str, float]:
    pairs = reports.pairs(shortest_s=0.1)
    fits = position_fit(reports, pairs), velocity_fit(reports, pairs)
    return fits[0].figures | fits[1].figures | Track(reports, pairs).attitude_fit(reports).figures


def _judged(reports: SenderReports) -> SenderReports:
    """Those that have a place, thinned to a number that every candidate can afford."""
    usable = reports.take(reports.vectors("position").any(axis=1)).spaced(0.25)
    _, first, count = np.unique(usable.key, return_index=True, return_counts=True)
    # Entities that move say most, and so does the stretch in which they move.
    moves = np.append((np.diff(usable.vectors("position"), axis=0) != 0).any(axis=1), False)
    moves[first[1:] - 1] = False
    rows: list[int] = []
    each = max(_MOST_JUDGED // max(len(first), 1), 40)
    for start, size in sorted(
        zip(first, count, strict=True), key=lambda e: not moves[e[0] : sum(e)].any()
    ):
        skip = min(int(moves[start : start + size].argmax()), max(size - each, 0))
        rows += (
            range(start + skip, start + min(size, skip + each)) if len(rows) < _MOST_JUDGED else ()
        )
    return usable.take(np.array(sorted(rows), np.int64))


def _settings(frame: dict[str, Any]) -> dict[str, Any]:
    settings = {
        key: frame[key] for key, default in _defaults(frame).items() if frame[key] != default
    }
    convention = Frame(**frame).convention()
    if convention.origin is not None:
        settings["origin"] = convention.origin.model_dump()
        settings |= {"tangent_at": "entity"} if convention.tangent_at_entity else {}
    return settings


def judge_frame(reports: SenderReports, origin: Place | None) -> FrameVerdict:
    judged = _judged(reports)
    if not len(judged):
        finding = Finding("frame_undecided", "undecided", "No entity has a position to judge by.")
        return FrameVerdict([finding], STANDARD, None)
    ranked = _candidates(judged, origin)
    best = ranked[0]
    rivals = [each for each in ranked if best.score - each.score < _DECISIVE]
    standard = next((each for each in ranked if not _settings(each.frame)), None)
    if standard in rivals and standard is not None:
        return FrameVerdict(_doubts(standard, ranked), STANDARD, {})

    # A key is open where close rivals differ on it, and wrong where none of them has the default.
    open_keys = [key for key in _CODES if len({each.frame[key] for each in rivals}) > 1]
    wrong = [k for k in _CODES if all(each.frame[k] != _defaults(each.frame)[k] for each in rivals)]
    candidates = _distinct(rivals)
    lacks_origin = any(each.frame["origin"] is _ANYWHERE for each in rivals)
    remedy = ""
    if open_keys:
        choices = (
            f"{key} {' or '.join(sorted({e.frame[key] for e in rivals}))}" for key in open_keys
        )
        remedy = f"This traffic cannot decide between: {'; '.join(choices)}. {_MOVE_IT}"
    if lacks_origin:
        remedy += (
            " No traffic can tell a local origin: ask for it, and give --origin LAT,LON,HEIGHT."
        )
    before, findings = _as_sent(judged), []
    for key in wrong or ["attitude"]:
        prefixes = _FIGURES_OF.get(key, ("tilt_", "nose_"))
        evidence = {
            name: {"as_sent": before.get(name), "corrected": value}
            for name, value in best.figures.items()
            if name.startswith(prefixes) and before.get(name) != value
        }
        value = None if key in open_keys else best.frame[key]
        summary = _WORDS.get((key, value), "The reports do not fit the standard frame.")
        findings.append(Finding(_CODES[key], "fault", summary, evidence))
    findings[-1].remedy = remedy.strip()
    if not open_keys:
        findings[-1].fix = sender_fix(reports.application, {"frame": candidates[0]})
    convention = Frame(**best.frame).convention()
    if open_keys or lacks_origin:
        return FrameVerdict(findings, convention, None, candidates[:_MOST_CANDIDATES])
    return FrameVerdict(findings, convention, candidates[0])


def _distinct(rivals: list[_Candidate]) -> list[dict[str, Any]]:
    """As settings, best first. Of two that differ only in their horizon, the better stands."""
    found: dict[tuple[str, ...], dict[str, Any]] = {}
    for each in rivals:
        blank = (
            {"origin": {"lat": "LAT", "lon": "LON"}} if each.frame["origin"] is _ANYWHERE else {}
        )
        found.setdefault(tuple(each.frame[key] for key in _CODES), _settings(each.frame) | blank)
    return list(found.values())


def _doubts(standard: _Candidate, ranked: list[_Candidate]) -> list[Finding]:
    """The standard stands. Says so where that is only for want of evidence against it."""
    findings = []
    others = [each for each in ranked if each.frame["attitude"] != "geocentric"]
    lead = standard.score - standard.prior - max(each.score - each.prior for each in others)
    if lead < _DECISIVE:
        summary = "This traffic neither confirms nor refutes that the angles are standard."
        shown = {k: v for k, v in standard.figures.items() if k.startswith(("tilt_", "nose_"))}
        findings.append(Finding("frame_undecided", "undecided", summary, shown, _MOVE_IT))
    elif "median_speed_m_s" not in standard.figures:
        summary = (
            "Entities stand level, but nothing moves, so headings and velocities are unchecked."
        )
        findings.append(Finding("frame_undecided", "undecided", summary, {}, _MOVE_IT))
    return findings
