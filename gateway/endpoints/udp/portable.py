"""The transport for every platform, on asyncio-dgram."""

import asyncio
import errno
import time
from typing import Any

import asyncio_dgram

from gateway.dis.datagrams import Datagrams, PackedAddress, address_from_text
from gateway.endpoints.udp import sockets
from gateway.endpoints.udp.links import Listener, Sender

# asyncio-dgram's own queue has no limit, so it is emptied at once into a batch of at most this.
BATCH = 256
_CLOSING_S = 1.0


class PortableListener(Listener):
    _task: asyncio.Task[None] | None = None

    async def start(self) -> None:
        self._waiting: list[tuple[bytes, float, PackedAddress]] = []
        self._heard = 0
        self._stream = await asyncio_dgram.from_socket(self.sock)
        self._own = address_from_text(*self.sock.getsockname()[:2])
        self._task = asyncio.create_task(self._receive())

    async def _receive(self) -> None:
        while True:
            try:
                payload, sender = await self._stream.recv()
            except OSError as error:
                self.counters.warn("receive_failed", 1, sockets.describe(error))
                continue
            self._heard += 1
            self._waiting.append((payload, time.monotonic(), address_from_text(*sender[:2])))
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
            payloads, times, senders = zip(*self._waiting, strict=True)
            self._waiting = []
            self._offer(Datagrams.of(payloads, times, senders, self._own))

    async def close(self) -> None:
        if self._task is None:
            self.sock.close()
            return
        heard, give_up = -1, time.monotonic() + _CLOSING_S
        while heard != self._heard and time.monotonic() < give_up:
            heard = self._heard
            await asyncio.sleep(0.01)
        self._task.cancel()
        self._flush()
        self.count_drops()
        self._stream.close()


class PortableSender(Sender):
    _task: asyncio.Task[None] | None = None
    _stream: Any = None

    def _release(self) -> None:
        if self._stream is not None:
            self._stream.close()
            self._stream = None
        else:
            super()._release()

    def send(self, batch: Datagrams) -> None:
        self._enqueue(batch)
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(self._drain())

    async def _drain(self) -> None:
        while self._queue:
            if self.sock is not None or self._reopen():
                for payload in self._queue[0].payloads():
                    await self._send_one(payload)
            else:
                self._lose(len(self._queue[0]), self._failure)
            self._dequeue()

    async def _send_one(self, payload: bytes) -> None:
        retried = False
        while True:
            try:
                self._stream = self._stream or await asyncio_dgram.from_socket(self.sock)
                await self._stream.send(payload)
                _ = self._stream.exception  # Raises the error of that send, if it had one.
                return
            except OSError as error:
                if error.errno in (errno.ECONNREFUSED, errno.ECONNRESET):
                    self._note_refusal()
                # The first error may belong to an earlier datagram.
                if retried and (error.errno == errno.EMSGSIZE or not self._reopen()):
                    self._lose(1, error)
                    return
                retried = True

    async def close(self, patience_s: float = 1.0) -> None:
        await super().close(patience_s)
        if self._task is not None:
            self._task.cancel()
