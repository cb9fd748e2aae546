"""Chooses between the two transports."""

from gateway.config.endpoint import Endpoint
from gateway.config.values import Address
from gateway.endpoints.connector import WallClock
from gateway.endpoints.udp import syscalls
from gateway.endpoints.udp.batched import BatchedListener, BatchedSender
from gateway.endpoints.udp.destination import Destination
from gateway.endpoints.udp.echoes import Echoes
from gateway.endpoints.udp.listener import Listener
from gateway.endpoints.udp.portable import PortableListener
from gateway.endpoints.udp.send_queue import SendQueue
from gateway.endpoints.udp.sender import Sender
from gateway.engine.counters import Counters
from gateway.errors import InputError


class Transport:
    """Makes listeners and destinations: batched ones on 64-bit Linux, else portable ones."""

    def __init__(
        self, choice: str = "auto", segmented: bool = True, may_wait: bool = False
    ) -> None:
        """With `may_wait`, its sockets wait for an interface that is missing."""
        if choice == "batched" and not syscalls.IS_AVAILABLE:
            raise InputError("transport: batched needs 64-bit Linux; use auto or portable")
        self.name = "batched" if choice != "portable" and syscalls.IS_AVAILABLE else "portable"
        self.segmented, self._may_wait = segmented, may_wait

    def listener(self, endpoint: Endpoint, counters: Counters, clock: WallClock) -> Listener:
        kind = BatchedListener if self.name == "batched" else PortableListener
        return kind(endpoint, counters, clock, self._may_wait)

    def sender(
        self,
        address: Address,
        endpoint: Endpoint,
        counters: Counters,
        echoes: Echoes | None = None,
        *,
        may_replace: bool = False,
    ) -> Destination:
        """With `may_replace`, a congested link gets only the latest state of each entity."""
        kind = BatchedSender if self.name == "batched" else Sender
        sender = kind(address, endpoint, counters, echoes or Echoes(), self._may_wait)
        if isinstance(sender, BatchedSender):
            sender.may_segment = self.segmented
        return Destination(sender, SendQueue(may_replace=may_replace))
