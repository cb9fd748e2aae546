"""What a viewer should show, given a stream of standard DIS.

A DIS receiver works out for itself that an entity has timed out or been removed. Viewers must be
told, so this is that receiver, on their behalf.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from gateway.config.settings import Entities, Settings
from gateway.dis.datagrams import Datagram
from gateway.engine.counters import Notify
from gateway.engine.entities.entity import DEACTIVATED, STALE, Entity
from gateway.engine.observer import Observer

# DIS ends an entity after this many heartbeats of silence.
_MISSED_HEARTBEATS = 2.4


class Change(NamedTuple):
    key: int
    time: float
    entity: Entity | None  # None once it has ended.

    @property
    def state(self) -> bytes | None:
        return None if self.entity is None else self.entity.state


def limits_behind(settings: Settings, endpoint: str) -> Entities:
    """The configured limits, with patience enough for the slowest route to an endpoint."""
    emits = [route.emit for route in settings.routes if endpoint in route.to]
    gaps_s = [emit.heartbeat for emit in emits if emit.mode == "thin"]
    gaps_s += [1 / emit.rate for emit in emits if emit.has_fixed_rate]
    timeout_s = max(settings.entities.timeout, _MISSED_HEARTBEATS * max(gaps_s, default=0.0))
    return settings.entities.model_copy(update={"timeout": timeout_s})


class Picture:
    def __init__(self, notify: Notify) -> None:
        self._observer = Observer(notify)

    def configure(self, limits: Entities) -> None:
        self._observer.table.configure(limits)

    def endings(self, now: float) -> list[Change]:
        """Of the entities that have had no last report."""
        return [Change(key, now, None) for key in self._observer.expire(now)]

    def changes(self, datagrams: Iterable[Datagram]) -> Iterator[Change]:
        """Each entity is as of its change only until the next is taken."""
        inform = self._observer.counters.inform
        for pdu in self._observer.see(datagrams):
            yield from self.endings(pdu.time)
            if (entity := pdu.entity) is None:
                inform("not_in_table", pdu.count, "only entity states go into this format")
            elif pdu.news is STALE:
                inform(
                    "out_of_order",
                    1,
                    "reports behind their entity's last, or its end, are left out",
                )
            else:
                yield Change(entity.key, pdu.time, entity)
                if pdu.news is DEACTIVATED:
                    yield Change(entity.key, pdu.time, None)
