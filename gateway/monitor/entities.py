"""A snapshot of the entity tables, which answers queries about them.

All of this shares a thread with forwarding, so long work is done in slices with pauses between.
"""

import asyncio
import itertools
import json
import time
from typing import Any

import numpy as np

from gateway.dis import identifiers, layout
from gateway.dis.buffers import Array, Floats, Ints, Mask
from gateway.dis.columns import compute
from gateway.dis.fixed_parts import fixed_parts_of
from gateway.dis.identifiers import force_text, id_text, marking_text, type_text
from gateway.dis.local import READOUT, readout, readout_fields, state_readout
from gateway.dis.pdus import Pdus
from gateway.dis.reckoning import ATTITUDE, POSITION, VELOCITY, read_motion, reckon
from gateway.engine.core import Engine
from gateway.monitor.query import Query, starts_with
from orientation.kernels.euler import yaw_pitch_roll_from_quaternion

# The rows that are handled between two pauses: as arrays, and one by one as text.
_SLICE, _JSON_SLICE = 1024, 64


class Meter:
    """Adds up the time that one piece of work takes between its pauses."""

    def __init__(self) -> None:
        self._busy_s, self._since = 0.0, time.perf_counter()

    def busy_s(self) -> float:
        return self._busy_s + (time.perf_counter() - self._since if self._since else 0.0)

    async def pause(self) -> None:
        self._busy_s, self._since = self.busy_s(), 0.0
        await asyncio.sleep(0)
        self._since = time.perf_counter()


class Snapshot:
    """The live entities of every source, as arrays. It has no values until `fill` has run."""

    def __init__(self, engine: Engine, meter: Meter) -> None:
        self._pause, self.endpoints = meter.pause, list(engine.sources)
        self._names = engine.settings.type_names
        tables = [source.table.living() for source in engine.sources.values()]
        self._living = list(itertools.chain(*tables))
        self.endpoint = np.arange(len(tables)).repeat([len(table) for table in tables])
        count = len(self._living)
        self.states: Array = np.empty(count, layout.STATE)
        self.key, self.age = np.empty(count, np.int64), np.empty(count)
        self._is_frozen = np.empty(count, np.bool_)

    async def fill(self) -> None:
        for at in range(0, len(self._living), _SLICE):
            rows, now = slice(at, at + _SLICE), time.monotonic()
            some = self._living[rows]
            self.states[rows] = fixed_parts_of([entity.state for entity in some])
            self.key[rows] = [entity.key for entity in some]
            self.age[rows] = np.maximum([now - entity.seen for entity in some], 0.0)
            self._is_frozen[rows] = [entity.freeze is not None for entity in some]
            await self._pause()
        # Tables are in the order last heard, so rows that sort alike would keep changing places.
        self._by_id = self.key.argsort(kind="stable")

    @np.errstate(all="ignore")
    def _readout(self, rows: Ints, reckoned: bool) -> Floats:
        states = Pdus.of_states(self.states[rows], 0.0)
        if not reckoned:
            return np.nan_to_num(state_readout(states), posinf=0.0)
        motion = reckon(read_motion(states), self.age[rows] * ~self._is_frozen[rows])
        angles = compute(yaw_pitch_roll_from_quaternion, motion[ATTITUDE])
        return np.nan_to_num(readout(motion[POSITION], angles, motion[VELOCITY]), posinf=0.0)

    async def readout(self, rows: Ints, reckoned: bool) -> Floats:
        values = np.empty((len(READOUT), len(rows)))
        for at in range(0, len(rows), _SLICE):
            values[:, at : at + _SLICE] = self._readout(rows[at : at + _SLICE], reckoned)
            await self._pause()
        return values

    async def _distinct_names(self) -> tuple[list[str], Ints]:
        """Returns the lower-case name of each type in use, and each row's index in that list."""
        types, places = np.unique(self.states["type"], return_inverse=True)
        names: list[str] = []
        for at in range(0, len(types), _JSON_SLICE):
            some = types[at : at + _JSON_SLICE].tolist()
            names += [self._names.name(packed).casefold() for packed in some]
            await self._pause()
        return names, places

    async def _found_by_text(self, text: str) -> Mask:
        found = starts_with(text, identifiers.ID_FIELDS, self.key) & ("." not in text)
        found |= starts_with(text, identifiers.TYPE_FIELDS, self.states["type"]) & ("." in text)
        # Digits alone are the start of an ID or type, and would match half of all names.
        if any(letter.isalpha() for letter in text):
            names, places = await self._distinct_names()
            found |= np.array([text.casefold() in name for name in names], np.bool_)[places]
        needle = text.encode("latin-1", "replace").upper()
        for at in range(0, len(found), 4 * _SLICE):
            markings = self.states["marking"][at : at + 4 * _SLICE].tolist()
            found[at : at + 4 * _SLICE] |= [needle in marking.upper() for marking in markings]
            await self._pause()
        return found

    async def select(self, query: Query) -> Ints:
        """Returns the index of every matching row, in the query's order."""
        wanted = await self._found_by_text(query.text) if query.text else self.key >= 0
        if query.ids:
            has_id = np.zeros_like(wanted)
            for pattern in query.ids:
                has_id |= pattern.matches(self.key)
                await self._pause()
            wanted &= has_id
        wanted &= query.type.matches(self.states["type"]) if query.type else True
        for value, name in ((query.force, "force"), (query.exercise, "exercise")):
            wanted &= self.states[name] == value if value is not None else True
        if query.endpoint is not None:
            wanted &= np.array([name == query.endpoint for name in self.endpoints])[self.endpoint]
        rows, by = self._by_id[wanted[self._by_id]], query.sort.removeprefix("-")
        column: Array
        if by in READOUT:
            column = (await self.readout(rows, query.reckon))[READOUT.index(by)]
        elif by == "type_name":
            names, places = await self._distinct_names()
            column = np.unique(names, return_inverse=True)[1][places[rows]]
        elif by == "endpoint":
            column = np.unique(self.endpoints, return_inverse=True)[1][self.endpoint[rows]]
        elif by in ("id", "age"):
            column = (self.key if by == "id" else self.age)[rows]
        else:
            column = self.states[by][rows]
        ordered: Ints = rows[column.argsort(kind="stable")]
        return ordered[::-1] if query.sort.startswith("-") else ordered

    def records(self, rows: Ints, reckoned: bool = False) -> list[dict[str, Any]]:
        states, values = self.states[rows], self._readout(rows, reckoned).T.tolist()
        names = ("marking_set", "marking", "type", "force", "exercise")
        fields = zip(rows.tolist(), values, *(states[name].tolist() for name in names), strict=True)
        records = []
        for row, numbers, marking_set, marking, kind, force, exercise in fields:
            records.append(
                {
                    "id": id_text(self.key[row]),
                    "marking": marking_text(marking_set, marking),
                    "type": type_text(kind),
                    "type_name": self._names.name(kind),
                    "force": force_text(force),
                    **readout_fields(numbers),
                    "age": round(float(self.age[row]), 3),
                    "exercise": exercise,
                    "endpoint": self.endpoints[self.endpoint[row]],
                }
            )
        return records

    async def page(self, query: Query) -> bytes:
        """Returns the JSON of /api/entities."""
        matching = await self.select(query)
        rows, pieces = matching[query.offset : query.offset + query.limit], []
        for at in range(0, len(rows), _JSON_SLICE):
            pieces.append(json.dumps(self.records(rows[at : at + _JSON_SLICE], query.reckon))[1:-1])
            await self._pause()
        head = f'"total": {len(matching)}, "offset": {query.offset}'
        return f'{{{head}, "entities": [{", ".join(pieces)}]}}'.encode()

    async def plan(self) -> bytes:
        """Returns seven doubles for each entity, which static/plan.js draws on the map."""
        pieces = []
        for at in range(0, len(self._by_id), _SLICE):
            rows = self._by_id[at : at + _SLICE]
            key, states = self.key[rows], self.states[rows]
            lat, lon, _, heading, *_ = self._readout(rows, reckoned=True)
            scope, number = self.endpoint[rows] << 8 | key >> 48, key & (1 << 48) - 1
            kind_and_domain = states["type"] >> np.uint64(48)
            columns = scope, number, lat, lon, heading, states["force"], kind_and_domain
            pieces.append(np.column_stack(columns).astype("<f8").tobytes())
            await self._pause()
        return b"".join(pieces)
