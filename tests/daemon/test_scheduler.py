"""On an injected clock, which only the simulated work moves on."""

import math

from gateway.daemon.scheduler import PATIENCE_S, Scheduler
from gateway.dis.datagrams import Datagram
from tests.support.rig import SENDER


class Work:
    def __init__(self, period_s, tick_s):
        self.now, self.deadline, self.lateness = 0.0, period_s, []
        self._period_s, self._tick_s = period_s, tick_s
        self._scheduler = Scheduler(
            lambda: self.now, lambda: self.deadline, self._tick, self._forward
        )

    def _tick(self):
        self.lateness.append(self.now - self.deadline)
        self.now, self.deadline = self.now + self._tick_s, self.deadline + self._period_s

    def _forward(self, endpoint, piece):
        self._pieces.append(piece)
        self.now += self._each_s * len(piece)

    def burst(self, count, each_s):
        datagrams = [Datagram(number.to_bytes(2), self.now, SENDER) for number in range(count)]
        self._pieces, self._each_s = [], each_s
        self._scheduler.process("a", datagrams)
        assert [datagram for piece in self._pieces for datagram in piece] == datagrams
        return self._pieces


def test_ticks_keep_their_time_through_a_burst():
    work = Work(period_s=0.004, tick_s=0.002)
    work.burst(2000, each_s=70e-6)
    assert len(work.lateness) >= work.now // 0.004 - 1
    assert 0 <= min(work.lateness) <= max(work.lateness) < 0.002


def test_a_batch_stays_whole_where_no_tick_is_near():
    assert len(Work(period_s=math.inf, tick_s=0).burst(2000, each_s=10e-6)) == 1


def test_ticks_that_cannot_keep_up_leave_datagrams_a_quarter_of_the_time():
    work = Work(period_s=0.001, tick_s=0.03)
    work.burst(500, each_s=100e-6)
    assert work.now <= 4 * 500 * 100e-6 + 0.03


def test_datagrams_that_have_waited_long_go_before_any_tick():
    work = Work(period_s=0.001, tick_s=0.03)
    work.burst(10_000, each_s=100e-6)
    assert work.now <= 10_000 * 100e-6 + PATIENCE_S
