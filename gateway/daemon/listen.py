"""Listens on one address, for the commands that need no route."""

import math
import time
from collections.abc import Callable

from gateway.config.endpoint import Endpoint
from gateway.config.values import Address
from gateway.daemon.signals import is_set_within, stop_event
from gateway.dis.datagrams import Datagram, Datagrams, as_arrays
from gateway.endpoints.connector import WallClock
from gateway.endpoints.udp.transport import Transport
from gateway.engine.counters import Counters
from gateway.logs import NoticeLog, log


class Listening:
    """The port is open from the start, so a command can fail on it before it makes any file."""

    def __init__(self, address: Address, interface: str | None, notices: NoticeLog) -> None:
        self.clock, self._notices = WallClock(), notices
        self.counters, endpoint = (
            Counters("--listen", (), notices),
            Endpoint(listen=address, interface=interface),
        )
        self._listener = Transport().listener(endpoint, self.counters, self.clock)
        self._listener.adjust(endpoint.receive_buffer, wants_receivers=True)

    async def run(self, seconds: float | None, take: Callable[[Datagrams], None]) -> None:
        """As `listen`, with batches as arrays, timed since 1970."""
        await self.listen(seconds, lambda each: take(as_arrays(each, self.clock.offset())))

    async def listen(
        self,
        seconds: float | None,
        take: Callable[[list[Datagram]], None],
        each_second: Callable[[], None] = lambda: None,
    ) -> None:
        """Until the time is up, a signal comes, or `take` raises."""
        stop, listener, failures = stop_event(), self._listener, list[Exception]()

        def deliver(datagrams: list[Datagram]) -> None:
            try:
                if not failures:
                    take(datagrams)
            except Exception as error:
                failures.append(error)
                stop.set()

        listener.deliver = deliver
        await listener.start()
        until = f"for {seconds:g} s" if seconds else "until Ctrl-C"
        log.info("listening on %s %s", listener.address, until)
        end = time.monotonic() + (seconds or math.inf)
        while (left := end - time.monotonic()) > 0 and not await is_set_within(
            stop, min(left, 1.0)
        ):
            await listener.housekeeping()
            each_second()
            self._notices.flush()
        await listener.close()
        self._notices.flush(everything=True)
        if failures:
            raise failures[0]
