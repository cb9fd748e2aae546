"""Runs a `Playback` on the real clock, and through a route if there is one."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Iterable

from gateway.capture.replay.playback import Playback
from gateway.dis.datagrams import Datagrams
from gateway.engine.offline import OfflineRoute

MIN_SPEED, MAX_SPEED = 1 / 1024, 1024.0
SKIP_S = 10.0
_MAX_SLEEP_S = 0.05
# How far an unpaced clock jumps, so that datagrams go in batches.
_STRIDE_S = 1.0


class Player:
    """Waits for each of a playback's deadlines, sends what is due, and obeys key presses."""

    def __init__(
        self,
        playback: Playback,
        route: OfflineRoute | None,
        send: Callable[[Datagrams], Awaitable[None]],
        paced: bool,
    ) -> None:
        """If `paced` is false, the player does not wait: its clock jumps to each deadline."""
        self.playback, self._route, self._send, self.paced = playback, route, send, paced
        self._utc_offset = time.time() - time.monotonic()
        self._jumped_to = 0.0
        self._pending: list[Datagrams] = []
        self.datagrams_sent, self.stopped = 0, False

    def now(self) -> float:
        return time.monotonic() + self._utc_offset if self.paced else self._jumped_to

    def press(self, key: str) -> None:
        playback, now = self.playback, self.now()
        self.stopped |= key == "q"
        if not self.paced:
            return
        if key in " p":
            self._pending += playback.change(now, playback.speed, not playback.paused)
        elif key in "+=-":
            speed = min(max(playback.speed * (0.5 if key == "-" else 2), MIN_SPEED), MAX_SPEED)
            self._pending += playback.change(now, speed, playback.paused)
        elif key in "<>,.":
            skip = SKIP_S if key in ">." else -SKIP_S
            self._pending += playback.seek(now, playback.position(now) + skip)

    async def _emit(self, batches: Iterable[Datagrams]) -> None:
        for batch in batches:
            await self._send(batch)
            self.datagrams_sent += len(batch)

    async def _step(self, now: float) -> None:
        due, self._pending = self._pending + self.playback.poll(now), []
        for batch in due:
            await self._emit(self._route.feed(batch) if self._route else [batch])
        if self._route and self.paced and self.playback.deadline > now:
            await self._emit(self._route.tick(now))

    async def play(self) -> None:
        """Sends until the playback has finished, or until q is pressed."""
        self._pending = self.playback.begin(self.now())
        while not self.stopped:
            await self._step(self.now())
            if self.playback.finished:
                break
            deadline = min(
                self.playback.deadline, self._route.engine.deadline if self._route else math.inf
            )
            if self.paced:
                await asyncio.sleep(min(max(deadline - self.now(), 0.0), _MAX_SLEEP_S))
            else:
                self._jumped_to = max(self._jumped_to, self.playback.deadline + _STRIDE_S)
                await asyncio.sleep(0)
        for batch in self._route.finish() if self._route else ():
            if self.paced and not self.stopped:
                await asyncio.sleep(max(batch.time[0] - self.now(), 0.0))
            await self._emit([batch])
