"""Decides when a Start, Stop, Remove Entity or Detonation acts, and on which entities."""

from collections.abc import Iterator
from functools import partial

from gateway.dis.siman import WHOLE_KEY, SimanCommand
from gateway.engine.entities.entity import Entity, EntityEvent
from gateway.engine.entities.table import EntityTable

MAX_WAITING_COMMANDS = 256
# A command for a time further off than this comes from a clock that is wrong, and acts at once.
_MAX_WAIT_S = 60.0


class Commands:
    """Carries out simulation management commands on one source's entities."""

    def __init__(self, table: EntityTable) -> None:
        self._table, self._waiting_count = table, 0

    def apply(self, command: SimanCommand, now: float, due: float) -> Iterator[EntityEvent]:
        """Carries out a command now, or at `due` if it names a time that is still to come."""
        waits = command.utc and now < due <= now + _MAX_WAIT_S
        if waits and self._waiting_count < MAX_WAITING_COMMANDS:
            self._waiting_count += 1
            self._table.schedule(due, partial(self._carry_out_waiting, command))
        else:
            yield from self._carry_out(command, now)

    def _carry_out_waiting(self, command: SimanCommand, now: float) -> Iterator[EntityEvent]:
        self._waiting_count -= 1
        return self._carry_out(command, now)

    def _addressed(self, command: SimanCommand) -> list[Entity]:
        table = self._table
        if command.mask == WHOLE_KEY:
            return [entity] if (entity := table.find_living(command.key)) else []
        # Managers repeat a Start or a Stop to all, and that must not walk the whole table.
        if command.action == "freeze" and len(table.frozen) == len(table):
            return []
        entities = table.frozen.values() if command.action == "resume" else table.living()
        return [each for each in entities if not (each.key ^ command.key) & command.mask]

    def _carry_out(self, command: SimanCommand, now: float) -> Iterator[EntityEvent]:
        for entity in self._addressed(command):
            if command.action == "remove":
                yield self._table.remove(entity, now)
            elif command.action == "freeze" and entity.freeze is None:
                yield self._table.freeze(entity, now)
            elif command.action == "resume" and entity.freeze is not None:
                yield self._table.resume(entity, now)
