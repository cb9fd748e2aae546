"""The last stage of a route: relocation, each destination's frame, and rewriting."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from gateway.config.endpoint import Endpoint
from gateway.config.frame import Convention
from gateway.config.route import Rewrite
from gateway.dis.layout import ENTITY_STATE, PDU_TYPE
from gateway.engine.counters import Counters
from gateway.engine.frames.converter import Converter, out_of_standard, relocation
from gateway.engine.pdu import Pdu
from gateway.engine.route.bundle import Finished, filler_after
from gateway.engine.route.rewrite import Rewriter


def _entity_state_of(pdu: Pdu) -> bytes | None:
    return pdu.subject if pdu.subject and pdu.subject[PDU_TYPE] == ENTITY_STATE else None


def _converted(converter: Converter, pdus: list[Pdu]) -> list[bytes]:
    states = [pdu.data for pdu in pdus if pdu.data[PDU_TYPE] == ENTITY_STATE]
    converted = iter(converter.convert_states(states) if states else ())
    return [
        next(converted)
        if pdu.data[PDU_TYPE] == ENTITY_STATE
        else converter.convert(pdu.data, _entity_state_of(pdu))
        for pdu in pdus
    ]


def _relocated(relocation: Converter, pdus: list[Pdu]) -> list[Pdu]:
    """The sender of any other PDU moves with it, since a frame may need that sender's horizon."""
    moved = []
    for pdu, data in zip(pdus, _converted(relocation, pdus), strict=True):
        state = _entity_state_of(pdu) if data[PDU_TYPE] != ENTITY_STATE else None
        moved.append(replace(pdu, data=data, raw=None, subject=state and relocation.convert(state)))
    return moved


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
        self._rewrite = Rewriter(rewrite, counters).apply if self.rewrites else None
        self._relocation = relocation(rewrite.relocate, counters) if rewrite.relocate else None
        names_in: dict[Convention, list[str]] = {}
        for name, endpoint in destinations.items():
            names_in.setdefault(endpoint.convention(), []).append(name)
        self._frames = [
            (out_of_standard(convention, counters), convention == source, names)
            for convention, names in names_in.items()
        ]

    def _with_attribute(self, pdu: Pdu, data: bytes) -> bytes:
        if pdu.attribute is None:
            return data
        extension = self._rewrite(pdu.attribute.data) if self._rewrite else pdu.attribute.data
        filler = pdu.filler if len(data) == len(pdu.data) else filler_after(pdu, len(data))
        return data + filler + extension

    def finish(self, pdus: list[Pdu]) -> Iterator[tuple[str, list[Finished]]]:
        """The PDUs as each destination gets them."""
        if self._relocation is not None:
            pdus = _relocated(self._relocation, pdus)
        for converter, is_source_frame, names in self._frames:
            if converter is None:
                payloads = [pdu.data for pdu in pdus]
            elif is_source_frame:
                # The bytes that came go out, and not the result of converting there and back.
                fresh = iter(_converted(converter, [pdu for pdu in pdus if pdu.raw is None]))
                payloads = [pdu.raw or next(fresh) for pdu in pdus]
            else:
                payloads = _converted(converter, pdus)
            rewritten = map(self._rewrite, payloads) if self._rewrite else payloads
            finished = [
                (pdu, data if pdu.attribute is None else self._with_attribute(pdu, data))
                for pdu, data in zip(pdus, rewritten, strict=True)
            ]
            for name in names:
                yield name, finished

    def finish_states(self, states: list[bytes]) -> Iterator[tuple[str, list[bytes]]]:
        """The same for states that the gateway has made, which need nothing but their bytes."""
        if self._relocation is not None:
            states = self._relocation.convert_states(states)
        for converter, _, names in self._frames if states else ():
            payloads = converter.convert_states(states) if converter else states
            if self._rewrite:
                payloads = list(map(self._rewrite, payloads))
            for name in names:
                yield name, payloads
