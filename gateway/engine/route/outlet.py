"""The last stage of a route: relocation, each destination's frame, and rewriting."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from gateway.config.endpoint import Endpoint
from gateway.config.frame import Convention
from gateway.config.route import Rewrite
from gateway.dis.layout import ENTITY_STATE, PDU_TYPE
from gateway.engine.counters import Counters
from gateway.engine.frames.converter import Converter, out_of_standard, relocation
from gateway.engine.pdu import Parcel, Pdu
from gateway.engine.route.bundle import filler_after
from gateway.engine.route.rewrite import Rewriter


class _Frame(NamedTuple):
    converter: Converter | None
    is_as_received: bool  # The source's own frame, with no relocation in between.
    destinations: list[str]


def _converted(converter: Converter, parcel: Parcel, relocated_by: Converter | None) -> list[bytes]:
    """A PDU may need its entity's horizon, and that has been relocated if the PDU has."""

    def other(data: bytes, subject: bytes | None) -> bytes:
        if subject is None or subject[PDU_TYPE] != ENTITY_STATE:
            return converter.convert(data)
        return converter.convert(data, relocated_by.convert(subject) if relocated_by else subject)

    states = [data for pdu, data in zip(*parcel, strict=True) if pdu.kind == ENTITY_STATE]
    converted = iter(converter.convert_states(states))
    return [
        next(converted) if pdu.kind == ENTITY_STATE else other(data, pdu.subject)
        for pdu, data in zip(*parcel, strict=True)
    ]


def _not_spared(parcel: Parcel, name: str) -> Parcel:
    return parcel.take([row for row, pdu in enumerate(parcel.pdus) if name not in pdu.spared])


class Outlet:
    def __init__(
        self,
        rewrite: Rewrite,
        source: Convention | None,
        destinations: Mapping[str, Endpoint],
        counters: Counters,
    ) -> None:
        """`source` is None where the senders there differ in their conventions."""
        self.rewrites = rewrite.model_copy(update={"relocate": None}) != Rewrite()
        self._rewriter = Rewriter(rewrite, counters) if self.rewrites else None
        self._relocation = relocation(rewrite.relocate, counters) if rewrite.relocate else None
        names_in: dict[Convention, list[str]] = {}
        for name, endpoint in destinations.items():
            names_in.setdefault(endpoint.convention(), []).append(name)
        unmoved = None if rewrite.relocate else source
        self._frames = [
            _Frame(out_of_standard(convention, counters), convention == unmoved, names)
            for convention, names in names_in.items()
        ]
        # A deactivation that its only destination is spared is never made.
        self._may_spare = len(destinations) > 1

    def _framed(self, parcel: Parcel, frame: _Frame) -> list[bytes]:
        if frame.converter is None:
            return parcel.payloads.copy()
        if not frame.is_as_received:
            return _converted(frame.converter, parcel, self._relocation)
        # The bytes that came go out, and not the result of converting there and back.
        changed = parcel.take([row for row, pdu in enumerate(parcel.pdus) if pdu.raw is None])
        fresh = iter(_converted(frame.converter, changed, None))
        return [pdu.raw or next(fresh) for pdu in parcel.pdus]

    def _with_attribute(self, pdu: Pdu, data: bytes, attribute: Pdu) -> bytes:
        extension = self._rewriter.apply(attribute.data) if self._rewriter else attribute.data
        filler = pdu.filler if len(data) == len(pdu.data) else filler_after(pdu, len(data))
        return data + filler + extension

    def finish(self, parcel: Parcel) -> Iterator[tuple[str, Parcel]]:
        """What each destination gets. A PDU's bytes then include those of its Attribute PDU."""
        if self._relocation is not None:
            parcel = Parcel(parcel.pdus, _converted(self._relocation, parcel, None))
        for frame in self._frames:
            payloads = self._framed(parcel, frame)
            if self._rewriter is not None:
                payloads = self._rewriter.apply_all(payloads)
            for row, pdu in enumerate(parcel.pdus):
                if pdu.attribute is not None:
                    payloads[row] = self._with_attribute(pdu, payloads[row], pdu.attribute)
            finished = Parcel(parcel.pdus, payloads)
            for name in frame.destinations:
                sent = _not_spared(finished, name) if self._may_spare else finished
                if sent.pdus:
                    yield name, sent
