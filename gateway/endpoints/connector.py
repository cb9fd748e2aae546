"""All that the daemon knows of an endpoint: a `Connector`, which speaks standard DIS datagrams.

`protocol: NAME` is the module NAME of this package, whose `CONNECTOR` is the class. It is imported
only when a configuration runs it. Everything is called on the event loop, and nothing may block.
"""

import importlib
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from gateway.config.endpoint import Endpoint
from gateway.config.settings import Settings
from gateway.config.values import Address
from gateway.dis.datagrams import Datagram
from gateway.endpoints.udp.echoes import Echoes
from gateway.engine.counters import Counters

E = TypeVar("E", bound=Endpoint)


def _refine_monotonic_clock() -> None:
    """On Windows before Python 3.13 it moves in steps of 15.6 ms, in which a looped copy seems as
    old as its original. This is the clock that 3.13 uses; asyncio must have the same one."""
    if time.get_clock_info("monotonic").resolution > 1e-3:
        offset = time.monotonic() - time.perf_counter()
        time.monotonic = lambda: time.perf_counter() + offset


_refine_monotonic_clock()


class WallClock:
    """Seconds since 1970 less `time.monotonic()`. It changes only when the wall clock steps."""

    def __init__(self) -> None:
        self.last_offset = 0.0
        self.offset()

    def offset(self) -> float:
        before, wall, after = time.monotonic(), time.time(), time.monotonic()
        if not wall - after - 1e-3 < self.last_offset < wall - before + 1e-3:
            self.last_offset = wall - after
        return self.last_offset


@dataclass
class Host:
    """What the connectors of one daemon share."""

    clock: WallClock = field(default_factory=WallClock)
    running: dict[str, "Connector[Any]"] = field(default_factory=dict)
    echoes: Echoes = field(default_factory=Echoes)


@dataclass
class Wiring(Generic[E]):
    """An endpoint's place in one configuration."""

    name: str
    endpoint: E
    settings: Settings
    receives: bool
    sends: bool
    counters: Counters
    # Takes one or more datagrams, timed on `time.monotonic()`, and keeps the list.
    deliver: Callable[[list[Datagram]], None]
    host: Host
    # The endpoint's name in the configuration before, if it had one.
    former_name: str | None = None


class Connector(Generic[E]):
    """The constructor does all that can refuse a configuration, such as binding a port, and raises
    InputError or RunError. On a reload the old connectors are still running at that time."""

    def __init__(self, wiring: Wiring[E]) -> None:
        self.wiring = wiring

    @property
    def counters(self) -> Counters:
        return self.wiring.counters

    @property
    def address(self) -> Address:
        """Where it listens, for one that does."""
        assert self.wiring.endpoint.listen is not None
        return self.wiring.endpoint.listen

    def fits(self, wiring: Wiring[E]) -> bool:
        """Whether a reload may keep this connector. `wiring` has the same protocol."""
        old, new = ((w.endpoint, w.receives, w.sends) for w in (self.wiring, wiring))
        return old == new

    def update(self, wiring: Wiring[E]) -> None:
        """Takes the new settings. Called once by each reload that keeps it, and cannot fail."""
        self.wiring = wiring

    def succeeds(self, other: "Connector[Any]") -> bool:
        """Whether a reload made this connector for the endpoint that `other` has served."""
        is_new = self not in self.wiring.host.running.values()
        return is_new and self.wiring.former_name == other.wiring.name

    def start(self) -> None:
        """Called once, and cannot fail. From here on it may deliver."""

    def send(self, datagrams: Collection[Datagram]) -> None:
        """Never raises. What it cannot send, it counts."""
        raise NotImplementedError

    def read(self) -> list[Datagram]:
        """Takes what is waiting now, undelivered, if it can tell: to merge sources by arrival."""
        return []

    async def housekeeping(self) -> None:
        """Called about once a second."""

    def status(self) -> dict[str, Any]:
        """JSON for the endpoint's entry in the status.

        `listen` and `send` are also logged, but for the addresses that are `waiting`.
        """
        return {}

    async def stop_receiving(self, successors: Collection["Connector[Any]"]) -> None:
        """Comes before `close`, while the routes still run: the time to deliver what is waiting.

        `successors` are all the connectors of the next configuration; none when the daemon stops.
        """

    async def close(self) -> None:
        """Takes a second or two at most. Also called on one that never started."""


def connect(wiring: Wiring[Any]) -> Connector[Any]:
    protocol = wiring.endpoint.protocol
    module = "udp.connector" if protocol == "dis" else protocol
    connector: Connector[Any] = importlib.import_module(f"{__package__}.{module}").CONNECTOR(wiring)
    return connector
