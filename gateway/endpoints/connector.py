"""The interface between the daemon and an endpoint: a `Connector`, which carries DIS datagrams.

`protocol: NAME` is the module NAME of this package, whose `CONNECTOR` is the class. It is imported
only when a configuration runs it. Its settings are the module NAME of `gateway.config.protocols`.
Everything is called on the event loop, and nothing may block.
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
    """Replaces a coarse `time.monotonic` with the clock that Python 3.13 uses.

    On Windows, earlier versions move in steps of 15.6 ms, which is as long as a whole tick at
    60 Hz. The function itself is replaced because asyncio must use the same clock.
    """
    if time.get_clock_info("monotonic").resolution > 1e-3:
        offset = time.monotonic() - time.perf_counter()
        time.monotonic = lambda: time.perf_counter() + offset


_refine_monotonic_clock()


class WallClock:
    """The offset from `time.monotonic()` to UTC, which changes only when the wall clock steps."""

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
    """A connector's settings in one configuration, and its connections to the daemon."""

    name: str
    endpoint: E
    settings: Settings
    receives: bool
    sends: bool
    counters: Counters
    # Hands the daemon one or more datagrams, timed on `time.monotonic()`. It may keep the list.
    deliver: Callable[[list[Datagram]], None]
    host: Host
    # The endpoint's name in the configuration before, if it had one.
    former_name: str | None = None


class Connector(Generic[E]):
    """Receives and sends for one endpoint, and translates its protocol to and from DIS.

    The constructor does everything that can fail, such as binding a port, and raises InputError or
    RunError. During a reload the old connectors are still running at that time.
    """

    def __init__(self, wiring: Wiring[E]) -> None:
        self.wiring = wiring

    @property
    def counters(self) -> Counters:
        return self.wiring.counters

    @property
    def address(self) -> Address:
        """The address that it listens on. Only for a connector that listens."""
        assert self.wiring.endpoint.listen is not None
        return self.wiring.endpoint.listen

    def fits(self, wiring: Wiring[E]) -> bool:
        """Whether a reload may keep this connector. `wiring` has the same protocol."""
        # The engine runs the script, so editing it must not break a connection.
        old, new = (
            (w.endpoint.model_copy(update={"script": None}), w.receives, w.sends)
            for w in (self.wiring, wiring)
        )
        return old == new

    def update(self, wiring: Wiring[E]) -> None:
        """Takes the new settings. Called once by each reload that keeps it, and cannot fail."""
        self.wiring = wiring

    def succeeds(self, other: "Connector[Any]") -> bool:
        """Whether a reload made this connector for the endpoint that `other` has served."""
        is_new = self not in self.wiring.host.running.values()
        return is_new and self.wiring.former_name == other.wiring.name

    def start(self) -> None:
        """Called once, and must not fail. From then on the connector may deliver datagrams."""

    def send(self, datagrams: Collection[Datagram]) -> None:
        """Sends datagrams, and counts any that it cannot send. It never raises."""
        raise NotImplementedError

    async def housekeeping(self) -> None:
        """Called about once a second."""

    def status(self) -> dict[str, Any]:
        """JSON for the endpoint's entry in the status.

        `listen` and `send` are also logged, except for the addresses listed in `waiting`.
        """
        return {}

    async def stop_receiving(self, successors: Collection["Connector[Any]"]) -> None:
        """Delivers what is still waiting. Called before `close`, while the routes still run.

        `successors` are all the connectors of the next configuration; none when the daemon stops.
        The reload may still fail, so a connector that has stopped must no longer say that it fits.
        """

    async def close(self) -> None:
        """Releases everything within two seconds. It is called even if `start` never was."""


def connect(wiring: Wiring[Any]) -> Connector[Any]:
    protocol = wiring.endpoint.protocol
    module = "udp.connector" if protocol == "dis" else protocol
    connector: Connector[Any] = importlib.import_module(f"{__package__}.{module}").CONNECTOR(wiring)
    return connector
