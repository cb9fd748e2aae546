"""Decides which PDUs a route's `allow` and `deny` let through.

Conditions about an entity are judged, for every PDU, on the last state of the entity that sends
it. That is what makes radios and emissions follow their entity.
"""

import fnmatch
import functools
import re
from collections.abc import Sequence

import numpy as np

from gateway.config.frame import Place
from gateway.config.route import Circle, Rule
from gateway.dis import layout
from gateway.dis.buffers import F64, Array, Floats, Mask, read_vectors, where
from gateway.dis.bundles import attached
from gateway.dis.columns import compute
from gateway.dis.identifiers import Pattern, marking_text
from gateway.dis.pdu_types import PDU_TYPES, UNKNOWN
from gateway.dis.pdus import Pdus
from gateway.engine.reports import has_subject
from gateway.engine.transforms import horizon_at
from orientation.kernels import vector, wgs84
from orientation.kernels.ops import Ops, Real, Vec

_MEAN_RADIUS_M = 6_371_008.8
_EVENTS = (layout.FIRE, layout.DETONATION)


def matches_any(patterns: Sequence[Pattern], packed: Array) -> Mask:
    mask: Mask = np.logical_or.reduce([pattern.matches(packed) for pattern in patterns])
    return mask


@functools.lru_cache(maxsize=65536)
def _marking_matches(patterns: tuple[str, ...], field: bytes) -> bool:
    text = marking_text(field[0], field[1:]).strip()
    expressions = (fnmatch.translate(pattern.replace("[", "[[]")) for pattern in patterns)
    return any(re.match(expression, text, re.IGNORECASE) for expression in expressions)


def _markings_match(patterns: tuple[str, ...], subject: Array) -> Mask:
    fields = subject.view(np.uint8).reshape(-1, layout.STATE_BYTES)[:, layout.MARKING_SET :][:, :12]
    distinct, index = np.unique(fields.copy().view("V12").ravel(), return_inverse=True)
    verdicts = [_marking_matches(patterns, field) for field in distinct.tolist()]
    mask: Mask = np.array(verdicts, np.bool_)[index]
    return mask


def _inside(circle: Circle, position: Floats) -> Mask:
    centre, _ = horizon_at(Place(lat=circle.lat, lon=circle.lon))

    def chord(xp: Ops, world: Vec) -> tuple[Real]:
        lat, lon, _ = wgs84.geodetic_from_geocentric(xp, world)
        ground = wgs84.geocentric_from_geodetic(xp, lat, lon, 0.0)
        return (vector.norm(xp, vector.subtract(ground, centre)),)

    half_angle = np.arcsin(np.minimum(compute(chord, position)[0] / (2 * _MEAN_RADIUS_M), 1.0))
    inside: Mask = 2 * _MEAN_RADIUS_M * half_angle <= circle.radius
    return inside


def _positions(pdus: Pdus, known: Mask, subject: Array) -> Floats:
    """An event is where it happens, and anything else where its entity is. NaN is nowhere."""
    position: Floats = np.where(known, subject["position"].T, np.nan)
    for kind in pdus.kinds():
        geometry = PDU_TYPES.get(kind, UNKNOWN).geometry
        if geometry is not None and geometry.position is not None:
            own = (pdus.kind == kind) & (pdus.length >= geometry.end) & (~known | (kind in _EVENTS))
            position[:, own] = read_vectors(pdus.data, pdus.start[own] + geometry.position, F64)
    return position


def _holds(rule: Rule, pdus: Pdus, known: Mask, subject: Array) -> Mask:
    holds = np.ones(len(pdus), np.bool_)
    if rule.exercise:
        holds &= np.isin(pdus.byte(layout.EXERCISE), rule.exercise)
    if rule.pdu_type:
        holds &= np.isin(pdus.kind, rule.pdu_type)
    if rule.entity:
        holds &= has_subject(pdus)
        holds[holds] = matches_any(rule.entity, pdus.take(holds).keys())
    if rule.entity_type:
        holds &= known & matches_any(rule.entity_type, subject["type"])
    if rule.force:
        holds &= known & np.isin(subject["force"], rule.force)
    if rule.marking:
        holds &= known & _markings_match(rule.marking, subject)
    if rule.within:
        holds &= _inside(rule.within, _positions(pdus, known, subject))
    return holds


def passes(
    allow: Sequence[Rule], deny: Sequence[Rule], pdus: Pdus, known: Mask, subject: Array
) -> Mask:
    """An Attribute PDU goes with the PDU that it extends, unless a rule denies it by type."""
    keep = np.full(len(pdus), not allow)
    for rule in allow:
        keep |= _holds(rule, pdus, known, subject)
    extensions = where(attached(pdus))
    keep[extensions] = True
    for rule in deny:
        keep &= ~_holds(rule, pdus, known, subject)
    keep[extensions] &= keep[extensions - 1]
    return keep
