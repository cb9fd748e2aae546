"""Listening on every platform, with asyncio-dgram."""

import asyncio
import time
from typing import Any

import asyncio_dgram

from gateway.dis.datagrams import Datagram, address_from_text
from gateway.dis.flows import flow
from gateway.endpoints.udp import sockets
from gateway.endpoints.udp.listener import Listener

# asyncio-dgram's own queue has no limit, so it is emptied at once into a batch of at most this.
BATCH = 256
_CLOSING_S = 1.0


class PortableListener(Listener):
    _task: asyncio.Task[None] | None = None
    _stream: Any = None

    def watch(self) -> None:
        if self._task is None and self.is_open:
            self._waiting: list[Datagram] = []
            self._heard = 0
            self._task = asyncio.create_task(self._receive())

    async def _receive(self) -> None:
        own = address_from_text(*self.sock.getsockname()[:2])
        self._stream = await asyncio_dgram.from_socket(self.sock)
        while True:
            try:
                payload, peer = await self._stream.recv()
            except OSError as error:
                self.counters.warn("receive_failed", 1, sockets.describe(error))
                continue
            self._heard += 1
            sender = address_from_text(*peer[:2])
            if self._wants_receivers:
                sender = flow(sender, own)
            self._waiting.append((payload, time.monotonic(), sender))
            if len(self._waiting) == 1:
                self._flush_when_quiet(-1)
            elif len(self._waiting) == BATCH:
                self._flush()

    def _flush_when_quiet(self, heard: int, idle_turns: int = 0) -> None:
        """asyncio reads one datagram in a turn of its loop, so idle turns mean that none waits."""
        idle_turns = idle_turns + 1 if heard == self._heard else 0
        if idle_turns == 2:
            self._flush()
        elif self._waiting:
            asyncio.get_running_loop().call_soon(self._flush_when_quiet, self._heard, idle_turns)

    def _flush(self) -> None:
        if self._waiting:
            datagrams, self._waiting = self._waiting, []
            self.deliver(datagrams)

    async def close(self) -> None:
        if self._task is not None:
            heard, give_up = -1, time.monotonic() + _CLOSING_S
            while heard != self._heard and time.monotonic() < give_up:
                heard = self._heard
                await asyncio.sleep(0.01)
            self._task.cancel()
            self._flush()
            self.count_drops()
        if self._stream is not None:
            self._stream.close()
            await asyncio.sleep(0)  # The stream closes the socket in the loop's next turn.
        self._task = self._stream = None
        self.sock.close()
