"""Translates the common PDU types between DIS 6 and DIS 7, without changing what they mean.

Their fields have the same offsets in both versions, so there are only two kinds of change. Bytes
that are padding in DIS 6 and have a meaning in DIS 7 are zeroed, in both directions. On the way to
DIS 6, the records that it lacks are cut out, and so are detached parts and deactivated beams, which
a DIS 6 receiver would take to be present.
"""

from gateway.dis import layout
from gateway.dis.nested import Part, parts_of
from gateway.dis.pdu_types import PDU_TYPES, type_name
from gateway.dis.table.emissions import BEAM, BEAM_DEACTIVATED, EMITTER_SYSTEM, LAYER_NUMBER
from gateway.dis.table.entities import ARTICULATED_PART, ATTACHED_PART, is_explosion, is_munition
from gateway.dis.table.forms import is_dis_7
from gateway.engine.counters import Counters

_TRANSLATED = frozenset((*range(1, 29), layout.ENTITY_STATE_UPDATE))
_ONLY_IN_7 = range(68, 73)
_WITH_PARAMETERS = layout.ENTITY_STATE, layout.DETONATION, layout.ENTITY_STATE_UPDATE
_WITH_DESCRIPTOR = layout.FIRE, layout.DETONATION
_FORMER_PADDING = {
    record: [field for field in record.fields if field.when is is_dis_7]
    for kind in _TRANSLATED
    for record in (PDU_TYPES[kind], *PDU_TYPES[kind].may_list())
}
_PARENT = ARTICULATED_PART["partAttachedTo"]
_IFF = PDU_TYPES[layout.IFF]
_OPTIONS, _LAYERS = _IFF["systemID.changeOptions"], _IFF["informationLayers"]
# DIS 6 has three bits of IFF options. It has two layers, and bit n stands for layer n.
_OPTIONS_IN_6, _LAYERS_IN_6, _INTERACTIVE = 0b111, 0b111, 0x20

# The byte ranges to remove from a PDU, in order.
Cuts = list[slice]


def has_no_form_in(pdu_type: int, version: int | None) -> bool:
    """Returns whether a type of PDU does not exist in a version, and so must be dropped."""
    return version == 6 and pdu_type in _ONLY_IN_7


def _span(part: Part) -> slice:
    return slice(part.start, part.end)


def _descriptor_to_6(old: bytes, new: bytearray, counters: Counters) -> None:
    """Turns the descriptor of an expendable or an explosion into that of a munition."""
    entry = PDU_TYPES[old[layout.PDU_TYPE]]
    for field in entry.fields:
        if field.when is is_munition:
            field.clear(new)
    if is_explosion(old):
        # In DIS 6 this ID names a spent munition, which receivers remove.
        entry["explodingEntityID"].clear(new)
    detail = "DIS 6 takes an expendable or an explosion for a munition"
    counters.inform("descriptor_as_munition", 1, detail)


def _parameters_to_6(old: bytes, new: bytearray, parts: list[Part]) -> Cuts:
    """Cuts the variable parameters that are not parts, and the parts that are detached."""
    cuts: Cuts = []
    whole, parent_named_later = parts[0], False
    for part in reversed([part for part in parts if part.parent is whole]):
        is_attached = part.record is ATTACHED_PART
        is_off = is_attached and ATTACHED_PART["detachedIndicator"].read(old, part.start) == 1
        if is_off and parent_named_later:
            # A later part finds its parent by counting records, so this one stays, emptied.
            ATTACHED_PART["attachedPartType"].clear(new, part.start)
        elif is_off or not (is_attached or part.record is ARTICULATED_PART):
            cuts.insert(0, _span(part))
        elif _PARENT.read(old, part.start):
            parent_named_later = True
    if cuts:
        count = whole.record["variableParameterCount"]
        count.write(new, 0, count.read(old) - len(cuts))
    return cuts


def _beams_to_6(old: bytes, new: bytearray, parts: list[Part]) -> Cuts:
    """Cuts the deactivated beams. In DIS 6, a beam is off when its system no longer lists it."""
    cuts: Cuts = []
    count, words = EMITTER_SYSTEM["numberOfBeams"], EMITTER_SYSTEM["systemDataLength"]
    for system in (part for part in parts if part.record is EMITTER_SYSTEM):
        beams = [part for part in parts if part.parent is system]
        off = [b for b in beams if BEAM["beamStatus"].read(old, b.start) & BEAM_DEACTIVATED]
        if off:
            left = (system.end - system.start - sum(beam.end - beam.start for beam in off)) // 4
            words.write(new, system.start, left if left <= 255 else 0)
            count.write(new, system.start, count.read(old, system.start) - len(off))
            cuts += map(_span, off)
    return cuts


def _transmitter_to_6(old: bytes, parts: list[Part], fault: str) -> Cuts:
    """Cuts the variable transmitter parameters, or the rest of the PDU if they are malformed."""
    entry = parts[0].record
    if len(old) <= entry.size or not entry["variableTransmitterParameterCount"].read(old):
        return []
    modulation, pattern = entry["modulationParameterCount"], entry["antennaPatternCount"]
    start = entry.size + modulation.read(old) + pattern.read(old)
    return [slice(start, len(old) if fault else parts[-1].end)]


def _iff_to_6(old: bytes, new: bytearray, parts: list[Part], counters: Counters) -> Cuts:
    """Cuts the IFF layers after the second, and clears the bits that announce them."""
    if _OPTIONS.read(old) & _INTERACTIVE:
        detail = "DIS 6 takes an interactive interrogation or reply for the system's lasting state"
        counters.inform("interactive_iff", 1, detail)
    _LAYERS.write(new, 0, _LAYERS.read(old) & _LAYERS_IN_6)
    second = (p.end for p in parts if p.parent is parts[0] and LAYER_NUMBER.read(old, p.start) == 2)
    end = next(second, _IFF.size)
    return [slice(end, len(old))] if any(old[end:]) else []


def _iff_to_7(old: bytes, new: bytearray, parts: list[Part]) -> None:
    """Clears the spare bits that DIS 7 would read as an option, or as a layer that is absent."""
    _OPTIONS.write(new, 0, _OPTIONS.read(old) & _OPTIONS_IN_6)
    present = {1 << LAYER_NUMBER.read(old, p.start) for p in parts if p.parent is parts[0]}
    _LAYERS.write(new, 0, _LAYERS.read(old) & (_LAYERS_IN_6 | sum(present)))


def _to_6(old: bytes, new: bytearray, parts: list[Part], fault: str, counters: Counters) -> Cuts:
    """Patches `new` for DIS 6, and returns what must then be cut out of it."""
    kind = old[layout.PDU_TYPE]
    if kind in _WITH_DESCRIPTOR and not is_munition(old):
        _descriptor_to_6(old, new, counters)
    if kind in _WITH_PARAMETERS:
        return _parameters_to_6(old, new, parts)
    if kind == layout.EMISSION:
        return _beams_to_6(old, new, parts)
    if kind == layout.TRANSMITTER:
        return _transmitter_to_6(old, parts, fault)
    if kind == layout.IFF and len(old) >= _IFF.size:
        return _iff_to_6(old, new, parts, counters)
    return []


def translate(version: int, counters: Counters, old: bytes) -> bytes:
    """Returns the PDU in another version. A type that cannot be translated keeps its own."""
    current, kind = old[layout.VERSION], old[layout.PDU_TYPE]
    if current == version:
        return old
    if kind not in _TRANSLATED:
        counters.inform("version_kept", 1, f"{type_name(kind)} PDUs keep their own DIS version")
        return old
    new = bytearray(old)
    new[layout.VERSION] = version
    if 7 not in (current, version):
        return bytes(new)
    new[layout.STATUS] = 0
    parts, fault = parts_of(old)
    for part in parts:
        for field in _FORMER_PADDING.get(part.record, ()):
            field.clear(new, part.start)
    if version == 7:
        if kind == layout.IFF and len(old) >= _IFF.size:
            _iff_to_7(old, new, parts)
        return bytes(new)
    for cut in reversed(_to_6(old, new, parts, fault, counters)):
        del new[cut]
    if len(new) < len(old):
        new[layout.LENGTH : layout.LENGTH + 2] = len(new).to_bytes(2)
        detail = f"records that DIS 6 lacks are cut from {type_name(kind)}"
        counters.inform("records_removed", 1, detail)
    return bytes(new)
