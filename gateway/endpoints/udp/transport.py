"""Chooses between the two transports."""

from gateway.config.endpoint import Endpoint
from gateway.config.values import Address
from gateway.endpoints.udp import mmsg
from gateway.endpoints.udp.batched import BatchedListener, BatchedSender
from gateway.endpoints.udp.links import Listener, Sender, WallClock
from gateway.endpoints.udp.portable import PortableListener, PortableSender
from gateway.engine.counters import Counters
from gateway.errors import InputError


class Transport:
    def __init__(self, choice: str = "auto", segmented: bool = True) -> None:
        if choice == "batched" and not mmsg.IS_AVAILABLE:
            raise InputError("transport: batched needs 64-bit Linux; use auto or portable")
        self.name = "batched" if choice != "portable" and mmsg.IS_AVAILABLE else "portable"
        self.segmented = segmented

    def listener(self, endpoint: Endpoint, counters: Counters, clock: WallClock) -> Listener:
        kind = BatchedListener if self.name == "batched" else PortableListener
        return kind(endpoint, counters, clock)

    def sender(self, address: Address, endpoint: Endpoint, counters: Counters) -> Sender:
        if self.name == "batched":
            return BatchedSender(address, endpoint, counters, self.segmented)
        return PortableSender(address, endpoint, counters)
