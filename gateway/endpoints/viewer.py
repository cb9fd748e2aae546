"""What the Tacview and TAK connectors share: they follow the entities in the DIS sent to them."""

import time
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable

from gateway.dis import layout, walker
from gateway.dis.datagrams import Datagram
from gateway.endpoints.connector import Connector, E, Wiring
from gateway.endpoints.picture import Change, Picture, limits_behind
from gateway.engine.counters import Notice
from gateway.formats.acmi import Scene


def acmi_text(
    scene: Scene, picture: Picture, datagrams: Iterable[Datagram], utc_offset: float = 0.0
) -> str:
    """Returns the ACMI lines for the shots and the entities in some datagrams of standard DIS."""
    lines = []
    for datagram in datagrams:
        for pdu, _, _ in walker.split(datagram.payload, 0, []):
            if pdu[layout.PDU_TYPE] == layout.FIRE:
                lines.append(scene.fire(datagram.time + utc_offset, pdu))
        for change in picture.changes([datagram]):
            lines.append(scene.show(change.key, change.time + utc_offset, change.state))
    return "".join(lines)


class Viewer(Connector[E], ABC):
    """A connector to a program that must be told when each entity appears, changes and ends."""

    def __init__(self, wiring: Wiring[E]) -> None:
        super().__init__(wiring)
        self.picture = Picture(self._count)
        self._set_limits()

    @abstractmethod
    def show(self, changes: Iterable[Change]) -> None:
        """Passes the changes on to the viewer."""

    def _count(self, notice: Notice) -> None:
        if notice.is_loss:
            self.counters.lose(notice.reason, notice.amount, notice.detail)
        else:
            self.counters.inform(notice.reason, notice.amount, notice.detail)

    def update(self, wiring: Wiring[E]) -> None:
        super().update(wiring)
        self._set_limits()

    def _set_limits(self) -> None:
        self.picture.configure(limits_behind(self.wiring.settings, self.wiring.name))

    def send(self, datagrams: Collection[Datagram]) -> None:
        """A route may have delayed the datagrams, so they are given the present time."""
        now = time.monotonic()
        self.show(self.picture.changes(each._replace(time=now) for each in datagrams))

    async def housekeeping(self) -> None:
        await super().housekeeping()
        self.show(self.picture.endings(time.monotonic()))
