"""Datagrams that are nearly right, for property tests, and a configuration that uses everything."""

import struct

from hypothesis import strategies as st

from gateway.dis.probes import make_probe
from tests.support import wire

_ORIGIN = {"lat": 36, "lon": -123}
_REWRITE = {"exercise": 2, "ids": {"1:1": "2:2"}, "entity_types": {"1.*": "2.*"}}
_RELOCATE = {"relocate": {"from": _ORIGIN, "to": {"lat": -30, "lon": 20}}}
_ALLOW = [{"marking": "T*", "force": 1}, {"within": {**_ORIGIN, "radius": 1e5}}, {"entity": "1:*"}]
EVERYTHING = {
    "endpoints": {
        "a": {"senders": {"1:2": {"frame": {"position": "geodetic", "attitude": "enu"}}}},
        "b": {"bundle": 300, "frame": {"attitude": "ned", "vectors": "enu", "angles": "degrees"}},
        "c": {"bundle": "off", "body_acceleration": "derivative", "body_turn": "false"},
    },
    "routes": [
        {"from": "a", "to": ["b", "c"], "rewrite": {**_REWRITE, **_RELOCATE, "version": 6}},
        {
            "from": "a",
            "to": "a",
            "allow": _ALLOW,
            "deny": {"pdu_type": 72},
            "emit": {"derive_rates": "true"},
        },
        {
            "from": "a",
            "to": "b",
            "emit": {"mode": "extrapolate", "rate": 2},
            "rewrite": {"version": 7},
        },
        {"from": "a", "to": "c", "deny": {"force": 2}, "emit": {"mode": "interpolate", "rate": 2}},
        {
            "from": "a",
            "to": "c",
            "deny": {"force": 2},
            "emit": {"mode": "thin", "derive_rates": "true"},
        },
    ],
    "bodies": [{"entity_type": "1.1.*", "inertia": [2, 3, 4], "translation": "free_fall"}],
    "entities": {"limit": 3, "timeout": 2, "stationary_timeout": 3},
}

_numbers = st.sampled_from([0, 1, -3.5, 1e-30, 1e8, 3e38, float("inf"), float("nan")])
_vectors = st.tuples(_numbers, st.floats(-10, 10, width=32), st.just(0))
_positions = st.one_of(st.just(wire.HERE), _vectors, st.just((1e300, 0, 0)))
_entities = st.tuples(st.just(1), st.integers(1, 2), st.integers(1, 3))
_records = st.lists(
    st.builds(wire.part, st.integers(4106, 4109), _numbers) | st.binary(min_size=16, max_size=16),
    max_size=3,
)
_header = {
    "version": st.integers(5, 7),
    "stamp": st.sampled_from([0, 1, 500_000, 2**32 - 1]),
    "status": st.sampled_from([0, 8, 0xB1]),
    "length": st.sampled_from([None] * 6 + [0, 8, 140, 160, 60000]),
}
_appearances = st.sampled_from([0, 0, wire.FROZEN, wire.DEACTIVATED])
_states = st.builds(
    wire.state,
    *(_entities, _positions, _vectors, _vectors, _vectors, _vectors),
    **{"algorithm": st.integers(0, 10), "appearance": _appearances, "force": st.integers(1, 2)},
    **{"kind": st.sampled_from([wire.AIRCRAFT, wire.TANK]), "records": _records},
    other=st.sampled_from([b"", b"\1", b"\2"]),
    **_header,
)
_updates = st.builds(
    wire.update, _entities, _positions, _vectors, _vectors, _appearances, _records, **_header
)
_bodies = st.binary(max_size=160) | st.builds(
    lambda b, n: bytes([b]) * n, st.integers(0, 2), st.integers(0, 400)
)
_others = st.builds(wire.pdu, st.integers(0, 74), _bodies, **_header)
_controls = st.builds(
    wire.filled,
    st.sampled_from([13, 14]),
    st.just(44),
    st.just({18: struct.pack(">3H", *[0xFFFF] * 3)}),
)
_pieces = st.one_of(
    _states,
    _states,
    _updates,
    _others,
    _controls,
    st.builds(make_probe, _states | _others, st.sampled_from(["0" * 16, "f" * 16])),
    st.just(wire.attribute()),
    st.binary(max_size=13),
)
_datagrams = st.builds(
    lambda pieces, cut: b"".join(pieces)[:cut],
    st.lists(_pieces, min_size=1, max_size=3),
    st.sampled_from([None] * 5 + [-1, 20, 150]),
)
batches = st.lists(_datagrams, min_size=1, max_size=6)
