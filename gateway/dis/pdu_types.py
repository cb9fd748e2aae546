"""One table of every PDU type: its name, and where it keeps IDs and world geometry."""

from dataclasses import dataclass

import numpy as np

from gateway.dis import layout
from gateway.dis.buffers import Mask


@dataclass(frozen=True, slots=True)
class Geometry:
    """Offsets of a world position, and of the world vectors and orientation that go with it."""

    position: int | None = None
    vectors: tuple[int, ...] = ()
    orientation: int | None = None
    algorithm: int | None = None  # Under algorithms 6 to 9 the vectors are in body axes.
    located_by: int | None = None  # A position that another Geometry owns.
    vector_kinds: tuple[str, ...] = ("velocity", "acceleration")  # What each of `vectors` is.

    @property
    def end(self) -> int:
        ends = [at + 12 for at in (*self.vectors, self.orientation) if at is not None]
        return max(ends + [at + 24 for at in (self.position, self.located_by) if at is not None])


@dataclass(frozen=True, slots=True)
class PduType:
    name: str
    addresses: tuple[int, ...] = ()  # The site:application that opens each ID and event ID.
    geometry: Geometry | None = None
    entity_types: tuple[int, ...] = ()
    records: tuple[int, int] | None = None  # Variable parameters: their count, and the first.
    hidden_geometry: bool = False  # Holds places that no reliable source locates.
    hidden_ids: bool = False
    speaks_for: str = "entity"  # What the ID at bytes 12 to 17 names. Each kind has its own IDs.
    force: int | None = None
    own_type: int | None = None  # The type of the entity or aggregate that the PDU describes.
    marking: tuple[int, int] | None = None  # The character set's byte, and the size with it.
    radio_number: int | None = None
    rates: tuple[tuple[int, int], ...] = ()  # Each vector that is a rate, and its power of time.


_ONE, _TWO, _THREE = (12,), (12, 18), (12, 18, 24)


def _with_datums(name: str, addresses: tuple[int, ...] = _TWO) -> PduType:
    return PduType(name, addresses, hidden_geometry=True, hidden_ids=True)


PDU_TYPES: dict[int, PduType] = {
    1: PduType(
        "entity_state",
        _ONE,
        Geometry(48, (36, 104), 72, 88),
        (20, 28),
        (19, 144),
        force=18,
        own_type=20,
        marking=(128, 12),
        rates=((36, 1), (104, 2), (116, 1)),
    ),
    2: PduType("fire", (12, 18, 24, 30), Geometry(40, (80,)), (64,), rates=((80, 1),)),
    3: PduType(
        "detonation", (12, 18, 24, 30), Geometry(48, (36,)), (72,), (101, 104), rates=((36, 1),)
    ),
    4: PduType("collision", _THREE, Geometry(None, (32,)), rates=((32, 1),)),
    5: PduType("service_request", _TWO),
    6: PduType("resupply_offer", _TWO),
    7: PduType("resupply_received", _TWO),
    8: PduType("resupply_cancel", _TWO),
    9: PduType("repair_complete", _TWO),
    10: PduType("repair_response", _TWO),
    11: PduType("create_entity", _TWO),
    12: PduType("remove_entity", _TWO),
    13: PduType("start_resume", _TWO),
    14: PduType("stop_freeze", _TWO),
    15: PduType("acknowledge", _TWO),
    16: _with_datums("action_request"),
    17: _with_datums("action_response"),
    18: PduType("data_query", _TWO),
    19: _with_datums("set_data"),
    20: _with_datums("data"),
    21: _with_datums("event_report"),
    22: _with_datums("comment"),
    23: PduType("electromagnetic_emission", _TWO),
    24: PduType(
        "designator",
        (12, 20),
        Geometry(48, (76,), algorithm=72, vector_kinds=("acceleration",)),
        rates=((76, 2),),
    ),
    25: PduType("transmitter", _ONE, Geometry(32), (20,), radio_number=18),
    26: PduType("signal", _ONE, radio_number=18),
    27: PduType("receiver", (12, 28), radio_number=18),
    28: PduType("iff", _TWO),
    29: PduType("underwater_acoustic", _TWO),
    30: PduType("supplemental_emission", _ONE),
    31: PduType("intercom_signal", _ONE),
    32: PduType("intercom_control", (14, 26)),
    33: PduType(
        "aggregate_state",
        _ONE,
        Geometry(88, (112,), 76),
        (20,),
        speaks_for="aggregate",
        force=18,
        own_type=20,
        marking=(32, 32),
        rates=((112, 1),),
    ),
    34: PduType("is_group_of", _ONE, hidden_geometry=True, hidden_ids=True, speaks_for="group"),
    35: _with_datums("transfer_ownership", (12, 18, 30)),
    36: PduType("is_part_of", _TWO, entity_types=(44,)),
    37: PduType(
        "minefield_state", _ONE, Geometry(32, (), 56), (22,), speaks_for="minefield", force=20
    ),
    38: PduType("minefield_query", _TWO, entity_types=(32,), speaks_for="minefield"),
    39: PduType(
        "minefield_data", _TWO, entity_types=(36,), hidden_geometry=True, speaks_for="minefield"
    ),
    40: PduType("minefield_response_nack", _TWO, speaks_for="minefield"),
    41: PduType(
        "environmental_process",
        _ONE,
        entity_types=(18,),
        hidden_geometry=True,
        speaks_for="environment",
    ),
    42: PduType("gridded_data", _ONE, hidden_geometry=True, speaks_for="environment"),
    43: PduType(
        "point_object_state", (12, 18, 76, 80), Geometry(32, (), 56), speaks_for="object", force=26
    ),
    44: PduType("linear_object_state", (12, 18, 28, 32), speaks_for="object", force=26),
    45: PduType("areal_object_state", (12, 18, 40, 44), speaks_for="object", force=26),
    46: _with_datums("tspi", ()),
    47: PduType("appearance", hidden_ids=True),
    48: PduType("articulated_parts", hidden_ids=True),
    49: _with_datums("le_fire", ()),
    50: _with_datums("le_detonation", ()),
    51: PduType("create_entity_r", _TWO),
    52: PduType("remove_entity_r", _TWO),
    53: PduType("start_resume_r", _TWO),
    54: PduType("stop_freeze_r", _TWO),
    55: PduType("acknowledge_r", _TWO),
    56: _with_datums("action_request_r"),
    57: _with_datums("action_response_r"),
    58: PduType("data_query_r", _TWO),
    59: _with_datums("set_data_r"),
    60: _with_datums("data_r"),
    61: _with_datums("event_report_r"),
    62: _with_datums("comment_r"),
    63: _with_datums("record_r"),
    64: _with_datums("set_record_r"),
    65: PduType("record_query_r", _TWO),
    66: PduType(
        "collision_elastic",
        _THREE,
        Geometry(None, (32, 84), vector_kinds=("velocity", "direction")),
        rates=((32, 1),),
    ),
    67: PduType(
        "entity_state_update", _ONE, Geometry(32, (20,), 56), (), (19, 72), rates=((20, 1),)
    ),
    68: PduType("directed_energy_fire", _TWO, entity_types=(24,)),
    69: PduType("entity_damage_status", _ONE),
    70: PduType("information_operations_action", (12, 18, 40, 46)),
    71: PduType("information_operations_report", (12, 22, 28)),
    72: PduType("attribute", _ONE),
}

UNKNOWN = PduType("unknown", hidden_geometry=True, hidden_ids=True)
NUMBER_OF_NAME = {entry.name: number for number, entry in PDU_TYPES.items()} | {
    "emission": layout.EMISSION
}


def type_name(number: int) -> str:
    return PDU_TYPES[number].name if number in PDU_TYPES else f"type_{number}"


def type_mask(*numbers: int) -> Mask:
    """A lookup table over PDU types."""
    mask = np.zeros(256, np.bool_)
    mask[list(numbers)] = True
    return mask


IS_REPORT = type_mask(layout.ENTITY_STATE, layout.ENTITY_STATE_UPDATE)
# Types whose bytes 12 to 17 identify the entity, object or application that speaks.
HAS_SUBJECT = type_mask(*(n for n, t in PDU_TYPES.items() if 12 in t.addresses and n != 72))
