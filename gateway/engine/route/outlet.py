"""The last stage of a route: relocation, each destination's frame, and rewriting."""

from collections.abc import Mapping
from typing import NamedTuple

from gateway.config.endpoint import Endpoint
from gateway.config.frame import Convention
from gateway.config.route import Rewrite
from gateway.dis.layout import ENTITY_STATE, PDU_TYPE
from gateway.engine.counters import Counters
from gateway.engine.frames.converter import Converter, out_of_standard, relocation
from gateway.engine.pdu import Parcel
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

    states = [data for pdu, data in parcel if pdu.kind == ENTITY_STATE]
    converted = iter(converter.convert_states(states))
    return [
        next(converted) if pdu.kind == ENTITY_STATE else other(data, pdu.subject)
        for pdu, data in parcel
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

    def _append_attributes(self, parcel: Parcel) -> None:
        for row, (pdu, data) in enumerate(parcel):
            if pdu.attribute is not None:
                extension = pdu.attribute.data
                extension = self._rewriter.apply(extension) if self._rewriter else extension
                filler = pdu.filler if len(data) == len(pdu.data) else filler_after(pdu, len(data))
                parcel.payloads[row] = data + filler + extension

    def finish(self, parcel: Parcel) -> list[tuple[str, Parcel]]:
        """What each destination gets. A PDU's bytes then include those of its Attribute PDU."""
        if self._relocation is not None:
            parcel = Parcel(parcel.pdus, _converted(self._relocation, parcel, None))
        addressed = []
        for frame in self._frames:
            finished = Parcel(parcel.pdus, self._framed(parcel, frame))
            if self._rewriter is not None:
                finished.payloads = self._rewriter.apply_all(finished.payloads)
            if finished.count_attributes():
                self._append_attributes(finished)
            for name in frame.destinations:
                sent = _not_spared(finished, name) if self._may_spare else finished
                if sent.pdus:
                    addressed.append((name, sent))
        return addressed
