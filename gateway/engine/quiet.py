"""A shortcut for a quiet LAN, where NumPy's cost for each call would be most of the work.

It takes only the plainest case: a datagram that is one sound Entity State PDU, on routes that at
most convert its frame. It changes nothing until it is sure, and leaves all else to the array
path, whose formulas it shares and whose results it must equal.
"""

import math
import struct
from collections.abc import Callable, Sequence
from typing import NamedTuple

from gateway.config.endpoint import Endpoint
from gateway.config.frame import STANDARD, Convention
from gateway.config.route import Rewrite, Route
from gateway.dis import layout
from gateway.dis.datagrams import PackedAddress
from gateway.dis.layout import LARGEST
from gateway.engine.counters import Counters
from gateway.engine.loops import LoopGuard
from gateway.engine.route import ActiveRoute
from gateway.engine.source import Source
from gateway.engine.transforms import IntoStandard, OutOfStandard, Transform
from orientation.kernels import quaternion
from orientation.kernels.ops import FLOATS

_HEAD = struct.Struct(">BBB5xHQxB")
_PLACE, _DOUBLES, _SINGLES = struct.Struct(">3d3f"), struct.Struct(">3d"), struct.Struct(">3f")
_ID_MASK = (1 << 48) - 1
_FIRST_BODY_ALGORITHM = 6


def _converted(original: bytes, transform: Transform | None) -> bytes:
    if transform is None:
        return original
    pdu = bytearray(original)
    x, y, z, psi, theta, phi = _PLACE.unpack_from(pdu, layout.POSITION)
    position, vectors, attitude = transform.place(FLOATS, (x, y, z))
    if transform.moves:
        _DOUBLES.pack_into(pdu, layout.POSITION, *position)
    if transform.changes_angles:
        angles = transform.angles(FLOATS, (psi, theta, phi), attitude)
        _SINGLES.pack_into(pdu, layout.ORIENTATION, *angles)
    if vectors is not None:
        for at in (layout.VELOCITY, layout.ACCELERATION):
            _SINGLES.pack_into(pdu, at, *quaternion.rotate(vectors, _SINGLES.unpack_from(pdu, at)))
    if transform.changes_spin:
        spin = transform.spin(_SINGLES.unpack_from(pdu, layout.ANGULAR_VELOCITY))
        _SINGLES.pack_into(pdu, layout.ANGULAR_VELOCITY, *spin)
    return bytes(pdu)


def _is_a_frame_alone(convention: Convention | None) -> bool:
    return convention is not None and not convention.derivative and convention.body_turn


def _only_forwards(route: Route, endpoints: dict[str, Endpoint]) -> bool:
    ends = [endpoints[name] for name in route.to]
    simple = all(_is_a_frame_alone(e.convention()) and isinstance(e.bundle, str) for e in ends)
    return simple and not route.emit.is_timed and route.rewrite == Rewrite()


def plain_state_key(pdu: bytes) -> int:
    """The entity's key if this is one whole, sound Entity State PDU and not its last; else -1."""
    if len(pdu) < layout.STATE_BYTES or pdu[layout.FLAGS] & layout.DEACTIVATED:
        return -1
    version, exercise, kind, length, identity, records = _HEAD.unpack_from(pdu)
    is_plain = (
        kind == layout.ENTITY_STATE
        and layout.OLDEST_VERSION <= version <= layout.NEWEST_VERSION
        and len(pdu) == length == layout.STATE_BYTES + layout.RECORD_BYTES * records
    )
    return exercise << 48 | identity & _ID_MASK if is_plain else -1


class _Leg(NamedTuple):
    endpoint: str
    keeps_bytes: bool
    transform: Transform | None
    guards: list[LoopGuard]
    counts: dict[str, int]


class QuietLane:
    def __init__(
        self,
        source: Source,
        routes: Sequence[ActiveRoute],
        endpoints: dict[str, Endpoint],
        all_counters: dict[str, Counters],
        guards: dict[str, list[LoopGuard]],
    ) -> None:
        """`guards` holds, for each destination, those that watch its network."""
        self._source, frame = source, source.convention
        self._is_open = (
            _is_a_frame_alone(frame)
            and not (source.needs_context or source.endpoint.allow_sources)
            and all(_only_forwards(active.route, endpoints) for active in routes)
        )
        self._into = IntoStandard(frame) if frame and frame != STANDARD else None
        self._route_counts = [active.counters.counts for active in routes]
        self._legs = []
        for name in (name for active in routes for name in active.route.to):
            own = endpoints[name].convention()
            transform = None if own == STANDARD else OutOfStandard(own)
            self._legs.append(
                _Leg(name, own == frame, transform, guards[name], all_counters[name].counts)
            )

    def forward(
        self, pdu: bytes, sender: PackedAddress, time: float, send: Callable[[str, bytes], None]
    ) -> bool:
        """Gives `send` each destination with its datagram, before the books are kept.

        False means that nothing was sent, and the array path must take over.
        """
        source = self._source
        if not self._is_open or (key := plain_state_key(pdu)) < 0:
            return False
        if pdu[layout.ALGORITHM] >= _FIRST_BODY_ALGORITHM or pdu[layout.OTHER_PARAMETERS]:
            return False
        outgoing = []
        try:
            standard = _converted(pdu, self._into)
            for leg in self._legs:
                datagram = pdu if leg.keeps_bytes else _converted(standard, leg.transform)
                outgoing.append((leg, datagram))
        except (ArithmeticError, ValueError):  # Floats raise where arrays give NaN.
            return False
        if not math.hypot(*_PLACE.unpack_from(standard, layout.POSITION)) < LARGEST:
            return False
        # Asking the guard again gives the same answer, so the array path may still do so.
        if source.guard.is_on and source.guard.may_be_looped(pdu, sender, time):
            return False
        if not source.can_track_one(key, time):
            return False
        for leg, datagram in outgoing:
            send(leg.endpoint, datagram)
            leg.counts["pdus_out"] += 1
            leg.counts["datagrams_out"] += 1
            leg.counts["bytes_out"] += len(datagram)
            for guard in leg.guards:
                guard.claim_one(datagram, time)
        source.track_one(key, standard, pdu, time)
        for counts in self._route_counts:
            counts["received"] += 1
            counts["forwarded"] += 1
        return True
