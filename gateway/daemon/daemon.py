"""Joins the engine to sockets and to the clock."""

import asyncio
import math
import time
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np

from gateway.config.settings import Settings
from gateway.daemon.ordering import originals_first
from gateway.dis.buffers import some
from gateway.dis.datagrams import Datagrams, PackedAddress
from gateway.endpoints.udp.links import Listener, Sender, WallClock
from gateway.endpoints.udp.transport import Transport
from gateway.engine.core import Engine
from gateway.engine.counters import Counters, Notify
from gateway.engine.outlet import Outgoing
from gateway.logs import log

# Called with an endpoint's name and each batch that it receives, after that has been sent on.
Tap = Callable[[str, Datagrams], None]
_RETRY_S = 0.1


class Daemon:
    def __init__(self, settings: Settings, notify: Notify) -> None:
        self.engine = Engine(settings, notify)
        self.tap: Tap | None = None
        self.transport = ""
        self.listeners: dict[str, Listener] = {}
        self._senders: dict[str, list[Sender]] = {}
        # Keyed by all that a socket depends on, so that a reload keeps those that still fit.
        self._open_listeners: dict[Hashable, Listener] = {}
        self._open_senders: dict[Hashable, Sender] = {}
        self._clock, self.started = WallClock(), time.monotonic()
        self._timer: asyncio.TimerHandle | None = None
        self._armed_for = math.inf
        self._has_failed = False

    async def configure(self, settings: Settings) -> None:
        """Starts, or reloads. If it raises, nothing has changed."""
        transport = Transport(settings.transport, settings.segmentation)
        open_listeners: dict[Hashable, Listener] = {}
        open_senders: dict[Hashable, Sender] = {}
        listeners: dict[str, Listener] = {}
        senders: dict[str, list[Sender]] = {}
        kept: set[Listener | Sender] = {
            *self._open_listeners.values(),
            *self._open_senders.values(),
        }
        try:
            for name in settings.listeners():
                end = settings.endpoints[name]
                any_port = end.listen is not None and end.listen.port == 0
                key: Hashable = transport.name, end.listen, end.interface, any_port and name
                listener = self._open_listeners.get(key) or transport.listener(
                    end, self.engine.endpoint_counters(name), self._clock
                )
                open_listeners[key] = listeners[name] = listener
            for name in settings.destinations():
                end = settings.endpoints[name]
                for address in dict.fromkeys(end.send):
                    key = transport.name, transport.segmented, name, address, end.interface, end.ttl
                    sender = self._open_senders.get(key) or transport.sender(
                        address, end, self.engine.endpoint_counters(name)
                    )
                    open_senders[key] = sender
                    senders.setdefault(name, []).append(sender)
        except BaseException:
            opened: set[Listener | Sender] = {*open_listeners.values(), *open_senders.values()}
            for link in opened - kept:
                await link.close()
            raise

        for listener in set(self._open_listeners.values()) - set(open_listeners.values()):
            self.listeners = {n: each for n, each in self.listeners.items() if each is not listener}
            await listener.close()
        self._senders = senders | self._senders  # What the old routes still hold goes the old way.
        self._dispatch(self.engine.configure(settings, time.monotonic()))
        retired = set(self._open_senders.values()) - set(open_senders.values())
        self._open_listeners, self._open_senders = open_listeners, open_senders
        self.listeners, self._senders, self.transport = listeners, senders, transport.name
        self._wire(settings, retired)
        for listener in set(listeners.values()) - kept:
            await listener.start()
        await asyncio.gather(*[sender.close() for sender in retired])

    def _wire(self, settings: Settings, retired: set[Sender]) -> None:
        """The echo of a sender that was just retired may still be on its way."""
        self._echoes: dict[str, list[Sender]] = {}
        for name, own in self._senders.items():
            for sender in own:
                sender.counters = self.engine.endpoints[name]
        for name, listener in self.listeners.items():
            listener.counters, listener.deliver = (
                self.engine.endpoints[name],
                partial(self._on_batch, name),
            )
            listener.deliver_one = partial(self._on_one, name)
            listener.adjust(settings.endpoints[name].receive_buffer, settings.record is not None)
            port = listener.address.port
            senders = (*self._open_senders.values(), *retired)
            self._echoes[name] = [sender for sender in senders if sender.address.port == port]
        self._arm()

    def _dispatch(self, outgoing: list[Outgoing]) -> None:
        for out in outgoing:
            for sender in self._senders[out.endpoint]:
                sender.send(out.datagrams)

    def _send_one(self, endpoint: str, payload: bytes) -> None:
        for sender in self._senders[endpoint]:
            sender.send_one(payload)

    def _without_echo(self, name: str, batch: Datagrams | None) -> Datagrams | None:
        if batch is None or not self._echoes[name]:
            return batch
        echo = batch.sent_by(filter(None, (sender.own_address for sender in self._echoes[name])))
        self.engine.endpoints[name].counts["own_echoes"] += int(np.count_nonzero(echo))
        return batch.take(~echo) if some(echo) else batch

    def _read(self, name: str) -> Datagrams | None:
        return self._without_echo(name, self.listeners[name].read())

    def _on_one(self, name: str, payload: bytes, sender: PackedAddress, arrival: float) -> bool:
        for own in self._echoes[name]:
            if sender == own.own_address:
                self.engine.endpoints[name].counts["own_echoes"] += 1
                return True
        if self.engine.is_two_way and any(
            e.has_waiting() for n, e in self.listeners.items() if n != name
        ):
            return False
        lane = self.engine.quiet_lanes.get(name)
        if lane is None or not lane.forward(payload, sender, arrival, self._send_one):
            return False
        if self.tap is not None:
            self.tap(name, Datagrams.one(payload, arrival, sender))
        return True

    def _on_batch(self, name: str, received: Datagrams) -> None:
        if not (batch := self._without_echo(name, received)):
            return
        if self.engine.is_two_way:
            readers = {each: partial(self._read, each) for each in self.listeners}
            for each in originals_first({name: batch}, readers, self.engine.repeaters):
                self._process(*each)
        else:
            self._process(name, batch)
        self._arm()

    def _process(self, name: str, batch: Datagrams) -> None:
        self.engine.utc_offset = self._clock.offset()
        if name in self.engine.sources:
            try:
                self._dispatch(self.engine.receive(name, batch, time.monotonic()))
            except Exception as error:
                self._survive(self.engine.endpoints[name], len(batch), error)
        if self.tap is not None:
            self.tap(name, batch)

    def _survive(self, counters: Counters, count: int, error: Exception) -> None:
        """A fault of ours that one batch provokes must not end the exercise."""
        if not self._has_failed:
            log.exception("internal error; please report this")
        self._has_failed = True
        counters.lose("internal_error", count, repr(error))

    def _arm(self, earliest: float = -math.inf) -> None:
        if (deadline := max(self.engine.deadline, earliest)) < self._armed_for:
            if self._timer is not None:
                self._timer.cancel()
            self._armed_for = deadline
            wait_s = max(deadline - time.monotonic(), 0.0)
            self._timer = asyncio.get_running_loop().call_later(wait_s, self._on_timer)

    def _on_timer(self) -> None:
        self._armed_for, now = math.inf, time.monotonic()
        try:
            self._dispatch(self.engine.tick(now))
            self._arm()
        except Exception as error:
            self._survive(next(iter(self.engine.routes.values())).counters, 1, error)
            self._arm(now + _RETRY_S)

    async def tend(self) -> None:
        for listener in list(self.listeners.values()):
            await listener.tend()

    async def close(self) -> None:
        while self.listeners:
            await self.listeners.popitem()[1].close()
        self._armed_for = -math.inf
        if self._timer is not None:
            self._timer.cancel()
        self._dispatch(self.engine.flush(time.monotonic()))
        await asyncio.gather(*[sender.close() for sender in self._open_senders.values()])

    def status(self) -> dict[str, Any]:
        status: dict[str, Any] = {
            "uptime": time.monotonic() - self.started,
            "transport": self.transport,
        }
        status |= self.engine.snapshot()
        for name, entry in status["endpoints"].items():
            entry["listen"] = str(self.listeners[name].address) if name in self.listeners else None
            entry["send"] = [str(sender.address) for sender in self._senders.get(name, [])]
        for name, entry in status["routes"].items():
            route = self.engine.routes[name].route
            entry |= {"from": route.source, "to": list(route.to), "mode": route.emit.mode}
        return status
