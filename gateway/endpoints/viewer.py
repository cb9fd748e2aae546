"""What the connectors for viewers share: they keep a picture, and show its changes."""

import time
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable

from gateway.dis.datagrams import Datagram
from gateway.endpoints.connector import Connector, E, Wiring
from gateway.endpoints.picture import Change, Picture, limits_behind
from gateway.engine.counters import Notice


class Viewer(Connector[E], ABC):
    def __init__(self, wiring: Wiring[E]) -> None:
        super().__init__(wiring)
        self.picture = Picture(self._count)
        self._set_limits()

    @abstractmethod
    def show(self, changes: Iterable[Change]) -> None: ...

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
        """A route may have delayed them, so they are timed anew."""
        now = time.monotonic()
        self.show(self.picture.changes(each._replace(time=now) for each in datagrams))

    async def housekeeping(self) -> None:
        await super().housekeeping()
        self.show(self.picture.endings(time.monotonic()))
