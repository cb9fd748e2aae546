"""The entities heard at one endpoint: a slot each, with the last state in the standard frame."""

import numpy as np

from gateway.dis import layout
from gateway.dis.buffers import F32, Array, Ints, Mask, blocks, ints, read_vectors, some, where
from gateway.dis.pdus import Pdus
from gateway.dis.reckoning import MOVES, is_deactivated, is_frozen
from gateway.engine.storage import Columns, PduStore, RowPool

_AFTER_EVERY_KEY = np.iinfo(np.int64).max


class _Earlier(Columns):
    """What only the monitor needs. It takes no memory without one."""

    def __init__(self) -> None:
        super().__init__()
        self.angles_received = self.column("angles_received", np.zeros((), "V12"))
        self.state = self.column("state", np.zeros((), f"V{layout.STATE_BYTES}"))
        self.seen = self.column("seen", np.inf)


class EntityTable(Columns):
    """An entity that ends keeps its slot a little longer, so that late reports can be known."""

    def __init__(self) -> None:
        super().__init__()
        self.key = self.column("key", -1, dtype=np.int64)
        self.live = self.column("live", False)
        self.held = self.column("held", False)
        self.seen = self.column("seen", np.inf)
        self.earlier = _Earlier()
        self.store = PduStore()
        self.slots = RowPool()
        self._sorted_keys, self._sorted_slots = ints([_AFTER_EVERY_KEY]), ints([-1])
        # The sorted arrays serve batches, and this serves one key. They catch up when next used.
        self._slot_of: dict[int, int] = {}
        self._unsorted: list[int] = []

    def __len__(self) -> int:
        return int(np.count_nonzero(self.live))

    def _sort_in_new_keys(self) -> None:
        if self._unsorted:
            slots, self._unsorted = ints(self._unsorted), []
            slots = slots[self.key[slots].argsort()]
            at = self._sorted_keys.searchsorted(self.key[slots])
            self._sorted_keys = np.insert(self._sorted_keys, at, self.key[slots])
            self._sorted_slots = np.insert(self._sorted_slots, at, slots)

    def find(self, keys: Ints) -> Ints:
        """The slot of each key, or -1."""
        self._sort_in_new_keys()
        at = self._sorted_keys.searchsorted(keys)
        slots: Ints = np.where(self._sorted_keys[at] == keys, self._sorted_slots[at], -1)
        return slots

    def is_live(self, key: int) -> bool:
        return key in self._slot_of and bool(self.cells["live"][self._slot_of[key]])

    def reserve(self, rows: int) -> None:
        if rows >= self._capacity:
            super().reserve(rows)
            self.store.reserve(rows)

    def add(self, keys: Ints) -> None:
        """Gives a slot to each of some distinct keys that have none."""
        slots = self.slots.take(len(keys))
        self.reserve(self.slots.issued)
        self.key[slots] = keys
        self._slot_of.update(zip(keys.tolist(), slots.tolist(), strict=True))
        self._unsorted += slots.tolist()

    def update_one(self, key: int, state: bytes, time: float, as_received: bytes | None) -> None:
        """`add`, `remember_for_monitor` given `as_received`, and `update`, for a live entity."""
        if (slot := self._slot_of.get(key)) is None:
            slot = self._slot_of[key] = self.slots.take_one()
            self.reserve(self.slots.issued)
            self.cells["key"][slot] = key
            self._unsorted.append(slot)
        if as_received is not None:
            angles = np.frombuffer(as_received, "V12", 1, layout.ORIENTATION)
            self.remember_for_monitor(ints([slot]), angles)
        self.store.put_one(slot, state)
        self.cells["seen"][slot], self.cells["live"][slot] = time, True

    def remove(self, slots: Ints) -> None:
        if not len(slots):
            return
        self._sort_in_new_keys()
        for key in self.key[slots].tolist():
            del self._slot_of[key]
        at = self._sorted_keys.searchsorted(self.key[slots])
        self._sorted_keys = np.delete(self._sorted_keys, at)
        self._sorted_slots = np.delete(self._sorted_slots, at)
        self.reset(slots)
        self.store.reset(slots)
        self.slots.give_back(slots)

    def states(self, slots: Ints) -> Array:
        """The fixed part of each last state. Slot -1 gives bytes of no meaning."""
        fixed = blocks(self.store.data, layout.STATE_BYTES)[self.store.start[slots]]
        states: Array = fixed.view(layout.STATE)
        return states

    def subjects(self, pdus: Pdus, rows: Ints) -> tuple[Mask, Array]:
        slots = self.find(pdus.take(rows).keys())
        return self.store.length[slots] > 0, self.states(slots)

    def remember_for_monitor(self, slots: Ints, angles: Array) -> None:
        """Call before `update`."""
        self.earlier.reserve(self.slots.issued)
        self.earlier.angles_received[slots] = angles
        self.earlier.state[slots] = self.states(slots).view(self.earlier.state.dtype)
        self.earlier.seen[slots] = self.seen[slots]

    def update(self, slots: Ints, states: Pdus) -> None:
        self.store.put(slots, states)
        self.seen[slots] = states.time
        self.live[slots] = ~is_deactivated(states)

    def may_stay_silent(self, slots: Ints) -> Mask:
        """Held entities, and stationary ones of DIS 7, which have a slower heartbeat."""
        states = self.store.view(slots)
        velocity = read_vectors(states.data, states.start + layout.VELOCITY, F32)
        moving = velocity.any(axis=0) & MOVES[states.byte(layout.ALGORITHM)] & ~is_frozen(states)
        patient: Mask = self.held[slots] | (~moving & (states.byte(layout.VERSION) >= 7))
        return patient

    def addressed(self, exercise: int, site: int, application: int, entity: int) -> Ints:
        """Live entities under an ID with wildcards. Entity 0 stands for the whole application."""
        mask = self.live & (self.key >> 48 == exercise)
        everyone = (site, application, entity) == (0, 0, 0)
        for shift, wanted in ((32, site), (16, application), (0, entity or layout.ALL_IDS)):
            if wanted != layout.ALL_IDS and not everyone and some(mask):
                mask &= self.key >> shift & 0xFFFF == wanted
        return where(mask)
