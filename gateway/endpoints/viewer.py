"""What the Tacview and TAK connectors share: they follow the entities in the DIS sent to them."""

import time
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable

from gateway.config.settings import Entities, Settings
from gateway.dis import layout
from gateway.dis.datagrams import Datagram
from gateway.endpoints.connector import Connector, E, Wiring
from gateway.engine.counters import Counters, Notice
from gateway.engine.entities.entity import ENDED, Cause, EntityEvent
from gateway.engine.pdu import RoutedPdu
from gateway.engine.source import Source, StreamItem
from gateway.formats.acmi import Scene

# DIS ends an entity after this many heartbeats of silence.
_MISSED_HEARTBEATS = 2.4


def limits_behind(settings: Settings, endpoint: str) -> Entities:
    """Returns the configured limits, with a timeout that suits the slowest route to an endpoint."""
    emits = [route.emit for route in settings.routes if endpoint in route.to]
    gaps_s = [emit.heartbeat for emit in emits if emit.mode == "thin"]
    gaps_s += [1 / emit.rate for emit in emits if emit.has_fixed_rate]
    timeout_s = max(settings.entities.timeout, _MISSED_HEARTBEATS * max(gaps_s, default=0.0))
    return settings.entities.model_copy(update={"timeout": timeout_s})


def note_left_out(pdu: RoutedPdu, counters: Counters) -> None:
    """Counts a PDU that a viewer's format has no place for."""
    if pdu.superseded:
        detail = "reports that come after a later one, or after their entity's end, are left out"
        counters.inform("out_of_order", 1, detail)
    else:
        counters.inform("not_in_table", pdu.count, "only entity states go into this format")


def acmi_text(
    scene: Scene, stream: Iterable[StreamItem], counters: Counters, utc_offset: float = 0.0
) -> str:
    """Returns the ACMI lines for the shots and the entities in a source's stream."""
    lines = []
    for item in stream:
        when = item.time + utc_offset
        if isinstance(item, EntityEvent):
            if item.cause is Cause.REPORT:
                lines.append(scene.show(item.entity.key, when, item.entity.state))
            if item.kind is ENDED:
                lines.append(scene.show(item.entity.key, when, None))
        elif item.kind == layout.FIRE:
            lines.append(scene.fire(when, item.data))
        else:
            note_left_out(item, counters)
    return "".join(lines)


class Viewer(Connector[E], ABC):
    """A connector to a program that must be told when each entity appears, changes and ends.

    A DIS receiver works that out for itself, so the connector has a source that does it instead.

    For a viewer on UDP, derive from `Viewer` and then `UdpConnector`. In `show`, transmit with
    `UdpConnector.send(self, ...)`, because `self.send` is where the routes' DIS comes in.
    """

    def __init__(self, wiring: Wiring[E]) -> None:
        super().__init__(wiring)
        self.source = Source.standalone(self._count)
        self._set_limits()

    @abstractmethod
    def show(self, stream: Iterable[StreamItem]) -> None:
        """Passes the source's stream on to the viewer."""

    def _count(self, notice: Notice) -> None:
        if notice.is_loss:
            self.counters.lose(notice.reason, notice.amount, notice.detail)
        else:
            self.counters.inform(notice.reason, notice.amount, notice.detail)

    def update(self, wiring: Wiring[E]) -> None:
        super().update(wiring)
        self._set_limits()

    def _set_limits(self) -> None:
        self.source.table.configure(limits_behind(self.wiring.settings, self.wiring.name))

    def send(self, datagrams: Collection[Datagram]) -> None:
        """A route may have delayed the datagrams, so they are given the present time."""
        now = time.monotonic()
        self.show(self.source.receive(each._replace(time=now) for each in datagrams))

    async def housekeeping(self) -> None:
        await super().housekeeping()
        self.show(self.source.table.advance(time.monotonic()))
