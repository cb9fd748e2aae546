"""Listening on every platform, with asyncio-dgram."""

import asyncio
from typing import Any

import asyncio_dgram

from gateway.dis.datagrams import Datagram
from gateway.endpoints.udp import systems
from gateway.endpoints.udp.listener import Listener

# asyncio-dgram's own queue has no limit, so it is emptied at once into a batch of at most this.
BATCH = 256
_MAX_CLOSING_PAUSES = 50


class PortableListener(Listener):
    """Reads datagrams one at a time, and delivers those that came together as one batch."""

    _task: asyncio.Task[None] | None = None
    _stream: Any = None

    def watch(self) -> None:
        if self._task is None and self.is_open:
            self._waiting: list[Datagram] = []
            self._heard = 0
            self._task = asyncio.create_task(self._receive())

    async def _receive(self) -> None:
        self._stream = await asyncio_dgram.from_socket(self.sock)
        while True:
            try:
                payload, peer = await self._stream.recv()
            except OSError as error:
                self.counters.warn("receive_failed", 1, systems.describe(error))
                continue
            except asyncio_dgram.TransportClosed:
                return
            self._heard += 1
            self._waiting.append(self._datagram(payload, peer))
            if len(self._waiting) == 1:
                self._flush_when_quiet(-1)
            elif len(self._waiting) == BATCH:
                self._flush()

    def _flush_when_quiet(self, heard: int, idle_turns: int = 0) -> None:
        """Delivers the batch once two turns of the event loop have brought nothing.

        asyncio reads one datagram in each turn, so idle turns mean that the socket is empty.
        """
        idle_turns = idle_turns + 1 if heard == self._heard else 0
        if idle_turns == 2:
            self._flush()
        elif self._waiting:
            asyncio.get_running_loop().call_soon(self._flush_when_quiet, self._heard, idle_turns)

    def _flush(self) -> None:
        if self._waiting:
            datagrams, self._waiting = self._waiting, []
            self.deliver(datagrams)

    async def _stop_and_drain(self) -> list[Datagram]:
        if self._task is None:
            return []
        while self._stream is None and not self._task.done():
            await asyncio.sleep(0)
        # On Windows a read is always under way, and closing discards what it has just taken.
        for _ in range(_MAX_CLOSING_PAUSES):
            heard = self._heard
            await asyncio.sleep(0.001)
            if heard == self._heard:
                break
        self._stream.close()
        rest = self.drain()  # The stream closes the socket in the loop's next turn.
        await self._task
        self._task = self._stream = None
        self._flush()
        return rest
