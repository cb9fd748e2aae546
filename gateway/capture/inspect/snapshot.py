"""The entities that are alive at one instant of a recording, for `info --at`."""

from typing import Any

import numpy as np

from gateway.capture.inspect.roster import Roster
from gateway.dis.fixed_parts import fixed_parts_of
from gateway.dis.identifiers import force_text, id_text, type_text
from gateway.dis.local import readout_fields, state_readout
from gateway.dis.pdus import Pdus
from gateway.dis.view import appearance
from gateway.engine.entities.entity import Entity
from gateway.formats.type_names import TypeNames


def entities_at(
    living: list[Entity], time: float, roster: Roster, names: TypeNames
) -> dict[int, dict[str, Any]]:
    """Dead-reckons each entity to `time`, and returns its fields of /api/entities by its key."""
    if not living:
        return {}
    states = [entity.state_at(time) for entity in living]
    readouts = np.nan_to_num(
        state_readout(Pdus.of_states(fixed_parts_of(states), time)), posinf=0.0
    )
    records = {}
    for entity, numbers in zip(living, readouts.T.tolist(), strict=True):
        identity = roster.note(entity, None)
        records[entity.key] = {
            "id": id_text(entity.key),
            "exercise": entity.key >> 48,
            "type": type_text(identity.entity_type or 0),
            "type_name": names.name(identity.entity_type or 0),
            "marking": identity.marking,
            "force": force_text(identity.force or 0),
            **readout_fields(numbers),
            "damage": appearance.damage_of(entity.state),
            "age": round(max(time - entity.seen, 0.0), 3),
            "endpoint": identity.endpoint,
        }
    return dict(sorted(records.items()))
