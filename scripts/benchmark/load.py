"""The load generator and its receiver, in one busy loop on one processor."""

import contextlib
import time
from dataclasses import dataclass

import numpy as np

from gateway.config.endpoint import Endpoint
from gateway.config.values import Address
from gateway.dis.buffers import U32, read_ints
from gateway.endpoints.udp import mmsg, sockets

# A relay keeps up if its backlog is gone this soon after the load ends.
KEEPS_UP_S = 0.05
# Datagrams in flight that keep a relay busy, and that its receive buffer can hold.
WINDOW = 8192
_BURST_S, _MOST_VERIFIED = 0.0002, 50
_reader = mmsg.BatchReader()


@dataclass
class Trial:
    sent: int = 0
    received: int = 0
    in_time: int = 0
    seconds: float = 0.0
    latency_s: np.ndarray | None = None

    @property
    def rate(self):
        return self.in_time / self.seconds


class Load(contextlib.AbstractContextManager):
    def __init__(self, traffic):
        self.traffic, self.converted = traffic, False
        self._sink, _ = sockets.open_listener(Address("127.0.0.1", 0), None)
        sockets.set_receive_buffer(self._sink, 64 << 20)
        mmsg.ask_for_arrival_times(self._sink)
        self.sink_port, self._source, self._serial = self._sink.getsockname()[1], None, 0

    def aim(self, port, converted):
        if self._source:
            self._source.close()
        self._source, self.converted = (
            sockets.open_sender(Address("127.0.0.1", port), Endpoint()),
            converted,
        )

    def __exit__(self, *exception):
        self._sink.close()
        if self._source:
            self._source.close()

    def _send(self, count):
        messages, at = mmsg.Messages(self.traffic.batch(self._serial, count), segmented=True), 0
        began = time.time()
        while at < len(messages):
            with contextlib.suppress(BlockingIOError):
                at += messages.send(self._source.fileno(), at)
        self._serial += count
        return began

    def _read(self, trial, sample):
        if (batch := _reader.read(self._sink.fileno(), True, None, 0.0)) is not None:
            if len(sample) < _MOST_VERIFIED and trial.received % 7 == 0:
                sample += batch.take(slice(-1, None)).payloads()
            trial.received += len(batch)
        return batch

    def run(self, seconds, rate=None, window=None, timed=False, settle_s=0.1):
        """At a set rate, or as fast as a window of unanswered datagrams allows."""
        trial, sample, first, sends, arrivals = Trial(), [], self._serial, [], []
        least, began = (
            max(1, int(rate * _BURST_S)) if rate else max(1, window // 8),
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
                sends.append((self._send(count := min(due, 1024)), count))
                trial.sent, quiet_since = trial.sent + count, now
            while (batch := self._read(trial, sample)) is not None:
                quiet_since = now
                if timed:
                    arrivals.append((read_ints(batch.data, batch.start + 140, U32), batch.time))
                if len(batch) < mmsg.BATCH:
                    break
            if now < began + seconds + (KEEPS_UP_S if rate else 0):
                trial.in_time = trial.received
        trial.seconds = seconds
        for payload in sample:
            self.traffic.verify(payload, self.converted)
        assert sample, "nothing came back"
        if timed:
            serial, arrived = map(np.concatenate, zip(*arrivals, strict=True))
            trial.latency_s = arrived - np.repeat(*zip(*sends, strict=True))[serial - first]
        return trial

    def flood(self, seconds, rate):
        """Sends the same datagrams again and again, and reads nothing. Returns how many."""
        messages = mmsg.Messages(self.traffic.batch(0, 1024), segmented=True)
        began, sent = time.perf_counter(), 0
        while (elapsed := time.perf_counter() - began) < seconds:
            if sent < rate * elapsed:
                sent += int(messages.bounds[messages.send(self._source.fileno(), 0)])
        return sent

    def discard(self):
        """How many datagrams reached the receiver since it was last read, kept or not."""
        trial = Trial()
        while self._read(trial, []) is not None:
            pass
        return trial.received + sockets.kernel_drops(self._sink)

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
