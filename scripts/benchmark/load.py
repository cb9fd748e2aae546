"""The load generator and its receiver, in one busy loop on one processor."""

import contextlib
import socket
import time
from dataclasses import dataclass

import numpy as np

from scripts.benchmark import mmsg

# A relay keeps up if its backlog is gone this soon after the load ends.
KEEPS_UP_S = 0.05
# Datagrams in flight that keep a relay busy, and that its receive buffer can hold.
WINDOW = 8192
_BURST_S, _MAX_VERIFIED = 0.0002, 50


@dataclass
class Trial:
    """What one spell of load sent, and what came back."""

    sent: int = 0
    received: int = 0
    in_time: int = 0
    seconds: float = 0.0
    latency_s: np.ndarray | None = None

    @property
    def rate(self):
        return self.in_time / self.seconds


class Load(contextlib.AbstractContextManager):
    """Sends traffic to a relay, and receives and checks what the relay sends on."""

    def __init__(self, traffic):
        self.traffic, self.changes = traffic, ()
        self._sink, self._source = mmsg.Sink(), socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.sink_port, self._serial = self._sink.port, 0

    def aim(self, port, changes=()):
        """`changes` are what must have been done to a PDU when it comes back."""
        self._source.connect(("127.0.0.1", port))
        self.changes = changes

    def __exit__(self, *exception):
        self._sink.sock.close()
        self._source.close()

    def _send(self, count):
        messages = mmsg.Messages(self.traffic.batch(self._serial, count))
        began = time.time()
        messages.send(self._source)
        self._serial += count
        return began

    def _read(self, trial, sample):
        if (count := self._sink.read()) and len(sample) < _MAX_VERIFIED:
            sample.append(self._sink.payload(count - 1))
        trial.received += count
        return count

    def run(self, seconds, rate=None, window=None, timed=False, settle_s=0.1, burst_s=_BURST_S):
        """At a set rate, or as fast as a window of unanswered datagrams allows."""
        trial, sample, first, sends, arrivals = Trial(), [], self._serial, [], []
        least, began = (
            max(1, int(rate * burst_s)) if rate else max(1, window // 8),
            time.perf_counter(),
        )
        quiet_since = began
        while (now := time.perf_counter()) < began + seconds or now < min(
            quiet_since + settle_s, began + seconds + 5
        ):
            due = (
                int(rate * (now - began)) - trial.sent
                if rate
                else window + trial.received - trial.sent
            )
            if now < began + seconds and due >= least:
                count = min(due, max(least, mmsg.BATCH))
                sends.append((self._send(count), count))
                trial.sent, quiet_since = trial.sent + count, now
            while count := self._read(trial, sample):
                quiet_since = now
                if timed:
                    serials = self._sink.slots[:count, 140:144].copy().view(">u4")[:, 0]
                    arrivals.append((serials, self._sink.arrival_times(count)))
                if count < mmsg.BATCH:
                    break
            if now < began + seconds + (KEEPS_UP_S if rate else 0):
                trial.in_time = trial.received
        trial.seconds = seconds
        for payload in sample:
            self.traffic.verify(payload, self.changes)
        assert sample, "nothing came back"
        if timed:
            serial, arrived = map(np.concatenate, zip(*arrivals, strict=True))
            trial.latency_s = (
                arrived - np.repeat(*zip(*sends, strict=True))[serial.astype(int) - first]
            )
        return trial

    def flood(self, seconds, rate):
        """Sends the same datagrams again and again, and reads nothing. Returns how many."""
        messages = mmsg.Messages(self.traffic.batch(0, mmsg.BATCH))
        began, sent = time.perf_counter(), 0
        while (elapsed := time.perf_counter() - began) < seconds:
            if sent < rate * elapsed:
                messages.send(self._source)
                sent += mmsg.BATCH
        return sent

    def discard(self):
        """How many datagrams reached the receiver since it was last read, kept or not."""
        trial = Trial()
        while self._read(trial, []):
            pass
        return trial.received + self._sink.drops()

    def saturated_rate(self, window=WINDOW, seconds=1.5):
        return self.run(seconds, window=window).rate

    def lossless_rate(self, window=WINDOW, seconds=2.0):
        """Datagrams a second: steps down by 4% from above saturation until a trial is clean."""
        rate = 1.08 * max(self.saturated_rate(window, 1.0) for _ in range(2))
        for _ in range(25):
            trial = self.run(seconds, rate)
            if trial.in_time == trial.sent >= 0.99 * rate * seconds:
                return trial.sent / seconds
            rate *= 0.96
        return 0.0
