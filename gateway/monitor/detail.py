"""One entity up close: its angles coming in and going out, and its dead-reckoning error."""

from typing import Any

import numpy as np

from gateway.config.frame import Convention
from gateway.dis import layout
from gateway.dis.buffers import Array, Ints, ints
from gateway.dis.pdus import Pdus
from gateway.dis.reckoning import read_motion, reckon, separation
from gateway.dis.timestamps import elapsed
from gateway.engine.core import Engine
from gateway.engine.table import EntityTable


def _angles(place: str, values: Array, convention: Convention) -> dict[str, Any]:
    numbers = np.nan_to_num(values.astype(np.float64), posinf=0.0, neginf=0.0)
    unit = "deg" if convention.degrees else "rad"
    return {"place": place, "angles": numbers.tolist(), "unit": unit, "axes": convention.attitude}


def _last_error(table: EntityTable, slots: Ints) -> dict[str, float] | None:
    """How far the report before the last, dead-reckoned, was from the last."""
    if not np.isfinite(table.earlier.seen[slots[0]]):
        return None
    before = Pdus.of_states(table.earlier.state[slots].view(layout.STATE), 0.0)
    last = table.store.view(slots)
    gap = elapsed(table.earlier.seen[slots], before.stamps(), table.seen[slots], last.stamps())
    if not gap[0]:  # Stamps that never change.
        gap = table.seen[slots] - table.earlier.seen[slots]
    metres, radians = np.nan_to_num(
        separation(reckon(read_motion(before), gap), read_motion(last))
    )[:, 0]
    return {"metres": float(metres), "degrees": float(np.degrees(radians))}


@np.errstate(all="ignore")
def entity_detail(engine: Engine, endpoint: str, key: int, now: float) -> dict[str, Any] | None:
    source = engine.sources.get(endpoint)
    if source is None or not source.table.live[slots := source.table.find(ints([key]))][0]:
        return None
    # The monitor may be newer than the entity.
    source.table.earlier.reserve(source.table.slots.issued)
    application = key >> 16 & 0xFFFFFFFF
    convention = source.endpoint.convention(
        application if application in source.endpoint.senders else None
    )
    sent = [
        _angles(
            name, state.states()["orientation"][0], engine.settings.endpoints[name].convention()
        )
        for active in engine.routes.values()
        if active.source is source
        for name, state in active.last_sent(int(slots[0]), now).items()
    ]
    received = _angles(
        endpoint, source.table.earlier.angles_received[slots].view(">f4"), convention
    )
    return {"received": received, "sent": sent, "error": _last_error(source.table, slots)}
