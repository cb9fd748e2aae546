import numpy as np
import pytest
from numpy.testing import assert_allclose

from gateway.capture.replay.playback import Plan, Playback
from gateway.dis.datagrams import Datagrams
from tests.support import accuracy, wire
from tests.support.flights import straight
from tests.support.shared import shared

BEGAN = 1_800_000_000.0


class Deck:
    """A playback on an injected clock. Times in `sent` count from its beginning."""

    def __init__(self, timed, **plan):
        times, payloads = zip(*timed, strict=True)
        self.playback, self.sent = (
            Playback([Datagrams.of(payloads, times)], Plan(**plan), print),
            [],
        )
        self._now = BEGAN
        self.do("begin", 0)

    def do(self, action, at, *arguments):
        self._now = max(self._now, BEGAN + at)
        fresh = getattr(self.playback, action)(self._now, *arguments)
        self.sent += (
            fresh := [(self._now - BEGAN, p) for batch in fresh for p in batch.payloads()]
        )
        return [state for _, state in wire.states_in(fresh)]

    def until(self, time):
        while not self.playback.finished and (due := self.playback.deadline - BEGAN) <= time:
            self.do("poll", due)
        return self.sent


@pytest.mark.parametrize("speed", [0.25, 1, 4])
def test_a_receiver_is_as_far_off_at_any_speed(speed):
    recorded = wire.read_pcap(shared("captures/convoy.pcap"))
    played = Deck(recorded, speed=speed).until(1000)
    assert played[-1][0] == pytest.approx(62.075128 / speed, abs=1e-5)
    for time, state in wire.states_in(played):
        assert state.seconds == pytest.approx((BEGAN + time) % 3600, abs=1e-4)
    # A heartbeat predicts itself, so only the recorded reports are scored, from what came before.
    places = {(state.entity, state.position.tobytes()) for _, state in wire.states_in(recorded)}

    def errors(timed):
        found = accuracy.prediction_errors(timed)
        return [
            error for state, error in found if (state.entity, state.position.tobytes()) in places
        ]

    assert_allclose(errors(played), errors(recorded), atol=0.005)


def test_slow_motion_keeps_heartbeats_going():
    sent = Deck(straight([0, 5, 10]), speed=0.1).until(1000)
    assert np.diff([time for time, _ in sent]).max() <= 5
    for time, state in wire.states_in(sent):
        assert (state.position[0] - wire.HERE[0], state.velocity[0]) == pytest.approx(
            (15 * time, 15), abs=1e-3
        )


def test_a_pause_freezes_and_a_new_speed_is_announced():
    deck = Deck(straight([0, 5, 10]))
    deck.until(2)
    (frozen,) = deck.do("change", 2, 1.0, True)
    assert (frozen.appearance, frozen.velocity.any()) == (wire.FROZEN, False)
    waiting = wire.states_in(deck.until(60))[1:]
    assert len(waiting) >= 12
    (moving,) = deck.do("change", 60, 2.0, False)
    assert (moving.appearance, moving.velocity[0]) == (0, 300)
    assert {round(s.position[0] - wire.HERE[0], 3) for s in [moving, *(s for _, s in waiting)]} == {
        300
    }
    assert deck.until(100)[-1][0] == pytest.approx(64)


def test_a_seek_states_the_living_and_ends_the_rest():
    first = [*straight([0, 4]), *straight([6], appearance=wire.DEACTIVATED)]
    deck = Deck(sorted(first + straight([7, 11, 15], entity=2)), start=1)

    def seen(states):
        return [(s.entity[2], s.appearance or round(s.position[0] - wire.HERE[0])) for s in states]

    assert seen(state for _, state in wire.states_in(deck.sent)) == [(1, 150)]
    assert seen(deck.do("seek", 0, 9)) == [(1, wire.DEACTIVATED), (2, 1350)]
    assert seen(deck.do("seek", 0, 2)) == [(2, wire.DEACTIVATED), (1, 300)]


def test_a_loop_ends_only_those_that_are_gone_and_stamps_run_on():
    sent = Deck(sorted(straight([0, 1, 2, 3]) + straight([2], entity=2)), loop=True).until(8.5)
    states = wire.states_in(sent)
    assert [(round(t, 3), s.entity[2]) for t, s in states if s.appearance] == [(3, 2), (6, 2)]
    assert np.diff([state.seconds for _, state in states]).min() >= 0


@pytest.mark.parametrize("plan", [{"verbatim": True, "speed": 4}, {"speed": np.inf}])
def test_verbatim_and_max_keep_the_bytes(plan):
    timed = straight([0, 1, 2, 3])
    assert [p for _, p in Deck(timed, end=2, **plan).until(100)] == [p for _, p in timed[:3]]


YEAR = 365 * 86400


@pytest.mark.parametrize("speed", [0.5, 1, 4])
@pytest.mark.parametrize("verbatim", [False, True])
def test_a_long_gap_is_cut_and_short_ones_are_kept(speed, verbatim):
    deck = Deck(straight([0, 1, YEAR, YEAR + 1], 0), speed=speed, verbatim=verbatim, max_gap=2)
    assert [time * speed for time, _ in deck.until(100)] == pytest.approx([0, 1, 3, 4], abs=1e-4)
    assert deck.playback.finished


def test_an_end_within_a_cut_gap_ends_the_replay():
    deck = Deck(straight([0, YEAR]), end=1000, max_gap=2)
    deck.until(3)
    assert deck.playback.finished


def test_a_flight_logs_heartbeats_fill_no_gap():
    sent = Deck(straight(range(0, 61, 5)), max_gap=1, rows=[0, 60]).until(100)
    time, last = wire.states_in(sent)[-1]
    assert (time, last.position[0] - wire.HERE[0]) == pytest.approx((1, 9000), abs=1e-3)
    assert not any(state.appearance for _, state in wire.states_in(sent))
