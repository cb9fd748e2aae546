"""Listens on one port for the commands that only look: `dump`, `doctor` and `record`."""

import math
import time
from collections.abc import Callable

from gateway.config.endpoint import Endpoint
from gateway.config.values import Address
from gateway.daemon.signals import is_set_within, stop_event
from gateway.dis.datagrams import Datagram, Datagrams, as_arrays
from gateway.endpoints.connector import WallClock
from gateway.endpoints.udp import sockets
from gateway.endpoints.udp.listener import Listener
from gateway.endpoints.udp.passive import passive_addresses
from gateway.endpoints.udp.transport import Transport
from gateway.engine.counters import Counters
from gateway.logs import NoticeLog, background_logging, log


class Listening:
    """The sockets behind `--listen`, which never take unicast traffic from another program.

    They are opened at once, so that a command fails on a bad address before it makes any file.
    """

    def __init__(self, address: Address, interface: str | None, notices: NoticeLog) -> None:
        self.clock, self._notices = WallClock(), notices
        self.counters = Counters("--listen", (), notices)
        self._listeners = [
            self._open(Endpoint(listen=each, interface=interface))
            for each in passive_addresses(address, interface)
        ]

    def _open(self, endpoint: Endpoint) -> Listener:
        listener = Transport().listener(endpoint, self.counters, self.clock)
        listener.adjust(endpoint.receive_buffer, wants_receivers=True)
        sockets.yield_unicast(listener.sock)
        return listener

    async def run(self, seconds: float | None, take: Callable[[Datagrams], None]) -> None:
        """Like `listen`, but gives each batch as arrays, with times in seconds since 1970."""
        await self.listen(seconds, lambda each: take(as_arrays(each, self.clock.offset())))

    async def listen(
        self,
        seconds: float | None,
        take: Callable[[list[Datagram]], None],
        each_second: Callable[[], None] = lambda: None,
    ) -> None:
        """Passes batches to `take` until the time is up, a signal comes, or `take` raises."""
        stop, failures = stop_event(), list[Exception]()

        def deliver(datagrams: list[Datagram]) -> None:
            try:
                if not failures:
                    take(datagrams)
            except Exception as error:
                failures.append(error)
                stop.set()

        with background_logging():
            for listener in self._listeners:
                listener.deliver = deliver
                await listener.start()
            addresses = ", ".join(str(listener.address) for listener in self._listeners)
            until = f"for {seconds:g} s" if seconds else "until Ctrl-C"
            log.info("listening on %s %s", addresses, until)
            end = time.monotonic() + (seconds or math.inf)
            while (left := end - time.monotonic()) > 0:
                if await is_set_within(stop, min(left, 1.0)):
                    break
                for listener in self._listeners:
                    await listener.housekeeping()
                each_second()
                self._notices.flush()
            for listener in self._listeners:
                await listener.close()
            self._notices.flush(everything=True)
        if failures:
            raise failures[0]
