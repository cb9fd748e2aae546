"""Chooses between the two transports."""

from gateway.config.endpoint import Endpoint
from gateway.config.values import Address
from gateway.engine.ledger import Ledger
from gateway.errors import InputError
from gateway.net import mmsg
from gateway.net.batched import BatchedListener, BatchedSender
from gateway.net.links import Listener, Sender, WallClock
from gateway.net.portable import PortableListener, PortableSender


class Transport:
    def __init__(self, choice: str = "auto", segmented: bool = True) -> None:
        if choice == "batched" and not mmsg.IS_AVAILABLE:
            raise InputError("transport: batched needs 64-bit Linux; use auto or portable")
        self.name = "batched" if choice != "portable" and mmsg.IS_AVAILABLE else "portable"
        self.segmented = segmented

    def listener(self, endpoint: Endpoint, ledger: Ledger, clock: WallClock) -> Listener:
        kind = BatchedListener if self.name == "batched" else PortableListener
        return kind(endpoint, ledger, clock)

    def sender(self, address: Address, endpoint: Endpoint, ledger: Ledger) -> Sender:
        if self.name == "batched":
            return BatchedSender(address, endpoint, ledger, self.segmented)
        return PortableSender(address, endpoint, ledger)
