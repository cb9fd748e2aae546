"""A route's filter, with a memory of which entities the far side has, so that it can end them."""

from dataclasses import replace

import numpy as np

from gateway.config.route import Route
from gateway.dis import layout
from gateway.dis.buffers import Array, Floats, Ints, Mask, some, where
from gateway.dis.pdus import Pdus
from gateway.dis.reckoning import is_deactivated
from gateway.engine.filters import passes
from gateway.engine.reports import MADE_HERE, Context, Intake
from gateway.engine.storage import Columns
from gateway.engine.table import EntityTable


def deactivations(states: Array, stamps: Ints, time: float | Floats) -> Pdus:
    states["record_count"], states["length"] = 0, layout.STATE_BYTES
    last = Pdus.of_states(states, time)
    last.uncouple()
    last.set_stamps(stamps)
    last.set_flag(layout.DEACTIVATED)
    return last


class Gate(Columns):
    def __init__(self, route: Route, table: EntityTable) -> None:
        super().__init__()
        self._allow, self._deny, self._table = route.allow, route.deny, table
        self.is_open = not (route.allow or route.deny)
        self._passed = self.column("_passed", False)

    def _state_passes(self, states: Pdus) -> Mask:
        everyone = np.ones(len(states), np.bool_)
        return passes(self._allow, self._deny, states, everyone, states.states())

    def carries(self, slots: Ints) -> Mask:
        self.reserve(self._table.slots.issued)
        carried: Mask = self._table.live[slots] if self.is_open else self._passed[slots]
        return carried

    def forget(self, slots: Ints) -> None:
        self.reserve(self._table.slots.issued)
        self.reset(slots)

    def judge_known(self, slots: Ints) -> Mask:
        """Which entities pass, of those that were heard before this gate existed."""
        self.reserve(self._table.slots.issued)
        self._passed[slots] = inside = self._state_passes(self._table.store.view(slots))
        return inside

    def _leavers(self, intake: Intake, context: Context, keep: Mask) -> Ints:
        """The reports with which an entity that the far side has stops passing."""
        inside = keep[intake.rows]
        updates = intake.pdus.kind[intake.rows] == layout.ENTITY_STATE_UPDATE
        if some(updates):  # A rule against the PDU type is none against the entity.
            inside[updates] = self._state_passes(intake.states.take(updates))
        present, earlier = inside & ~is_deactivated(intake.states), context.earlier
        was_present = np.where(earlier >= 0, present[earlier], self.carries(intake.slots))
        self._passed[intake.slots] = present
        return where(was_present & ~inside)

    def screen(self, intake: Intake) -> tuple[Intake, Mask, Mask]:
        """The batch, which of its PDUs pass, and which have been replaced by a deactivation."""
        pdus, context = intake.pdus, intake.context
        ending = np.zeros(len(pdus), np.bool_)
        if self.is_open or context is None:
            return intake, ~ending, ending
        keep = passes(self._allow, self._deny, pdus, context.known, context.subject)
        if len(leavers := self._leavers(intake, context, keep)):
            # Built from the last state that passed, so that nothing filtered leaks with it.
            leaving, rows = intake.states.take(leavers), intake.rows[leavers]
            last = deactivations(context.before[leavers], leaving.stamps(), leaving.time)
            ending[rows] = True
            states = intake.states.replacing(leavers, last)
            intake = replace(intake, pdus=pdus.replacing(rows, last), states=states)
            if intake.timing is not None:
                basis = np.where(ending[intake.rows], MADE_HERE, intake.timing.basis)
                intake.timing = replace(intake.timing, basis=basis)
        return intake, keep, ending
