"""The last stage of a route: relocation, each destination's frame, and rewriting."""

from collections.abc import Iterator, Mapping

from gateway.config.endpoint import Endpoint
from gateway.config.frame import Convention
from gateway.config.route import Rewrite
from gateway.dis.layout import ENTITY_STATE, PDU_TYPE
from gateway.engine.counters import Counters
from gateway.engine.frames.converter import Converter, out_of_standard, relocation
from gateway.engine.pdu import Parcel, Pdu
from gateway.engine.route.bundle import filler_after
from gateway.engine.route.rewrite import Rewriter


def _converted(
    converter: Converter, parcel: Parcel, relocation: Converter | None = None
) -> list[bytes]:
    """After a `relocation`, the entity on whose horizon a PDU may depend has moved with it."""
    rows = zip(*parcel, strict=True)
    states = iter(
        converter.convert_states([data for pdu, data in rows if pdu.kind == ENTITY_STATE])
    )

    def other(data: bytes, subject: bytes | None) -> bytes:
        if subject is None or subject[PDU_TYPE] != ENTITY_STATE:
            return converter.convert(data)
        return converter.convert(data, relocation.convert(subject) if relocation else subject)

    return [
        next(states) if pdu.kind == ENTITY_STATE else other(data, pdu.subject)
        for pdu, data in zip(*parcel, strict=True)
    ]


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
        self._frames = [
            (
                out_of_standard(convention, counters),
                convention == source and not rewrite.relocate,
                names,
            )
            for convention, names in names_in.items()
        ]

    def _framed(self, parcel: Parcel, converter: Converter, is_source_frame: bool) -> list[bytes]:
        if not is_source_frame:
            return _converted(converter, parcel, self._relocation)
        # The bytes that came go out, and not the result of converting there and back.
        changed = parcel.take([row for row, pdu in enumerate(parcel.pdus) if pdu.raw is None])
        fresh = iter(_converted(converter, changed))
        return [pdu.raw or next(fresh) for pdu in parcel.pdus]

    def _with_attribute(self, pdu: Pdu, data: bytes, attribute: Pdu) -> bytes:
        extension = self._rewriter.apply(attribute.data) if self._rewriter else attribute.data
        filler = pdu.filler if len(data) == len(pdu.data) else filler_after(pdu, len(data))
        return data + filler + extension

    def finish(self, parcel: Parcel) -> Iterator[tuple[str, Parcel]]:
        """What each destination gets. A PDU's bytes then include those of its Attribute PDU."""
        pdus = parcel.pdus
        if self._relocation is not None:
            parcel = Parcel(pdus, _converted(self._relocation, parcel))
        exceptions = [(row, pdu) for row, pdu in enumerate(pdus) if pdu.attribute or pdu.spared]
        for converter, is_source_frame, names in self._frames if pdus else ():
            payloads = parcel.payloads
            if converter is not None:
                payloads = self._framed(parcel, converter, is_source_frame)
            payloads = self._rewriter.apply_all(payloads) if self._rewriter else payloads.copy()
            for row, pdu in exceptions:
                if pdu.attribute is not None:
                    payloads[row] = self._with_attribute(pdu, payloads[row], pdu.attribute)
            for name in names:
                sent = Parcel(pdus, payloads)
                if any(name in pdu.spared for _, pdu in exceptions):
                    sent = sent.take([n for n, pdu in enumerate(pdus) if name not in pdu.spared])
                if sent.pdus:
                    yield name, sent
