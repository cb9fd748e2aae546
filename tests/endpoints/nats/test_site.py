"""The link's protocol, with sites wired together in memory on a clock that the test turns."""

import math
import random
from collections import deque

import numpy as np
import pytest

from gateway.config.protocols.nats import NatsEndpoint
from gateway.dis.datagrams import Datagram
from gateway.endpoints.nats import backlog, publisher, site
from gateway.engine.counters import Counters
from tests.support import orders, wire
from tests.support.physics import world

STEP_S = 0.02
REGION = {"lat": 36, "lon": -123, "radius": 50_000}
FAR = world(40.0, -123.0, 0.0)


class Member:
    """A site and its connection, which is `up`, `stalled` or `down`."""

    def __init__(self, hub, name, skew_s, pace, **keys):
        self._hub, self._skew_s, self._pace = hub, skew_s, pace
        self.counters = Counters(name, (), lambda notice: None)
        settings = NatsEndpoint(servers="127.0.0.1", site=name, **keys)
        self.site = site.Site(settings, self.counters, self.now, True, lambda _: False)
        self.state, self.outbox, self.inbox, self.got = "up", deque(), deque(), []
        self.bytes_per_s, self._busy_until = math.inf, 0.0  # This limits what the site sends.
        self.bytes_sent = 0

    @property
    def now(self):
        return self._hub.now * self._pace + self._skew_s

    def send(self, *pdus):
        self.site.publisher.send([Datagram(pdu, self.now, (0, 1, 1)) for pdu in pdus], self.now)

    def take(self):
        got, self.got = self.got, []
        return got

    def become(self, state):
        if state == "down":
            self.outbox.clear()
            self.inbox.clear()
        elif self.state == "down":
            self.site.note_new_connection()
        self.state = state

    def transmit(self):
        """Yields the messages whose last byte has reached the broker by now."""
        while self.state == "up" and self.outbox:
            size = len(self.outbox[0][1])
            if self._busy_until + size / self.bytes_per_s > self._hub.now:
                return
            self._busy_until += size / self.bytes_per_s
            self.bytes_sent += size
            yield self.outbox.popleft()
        self._busy_until = self._hub.now


class Hub:
    """A broker in memory, and the clock."""

    def __init__(self):
        self.now, self.members, self.max_bytes = 0.0, [], 1 << 20

    def join(self, name, pace=1.0, **keys):
        """Each site's clock is minutes from the others'."""
        self.members.append(Member(self, name, 400.0 * len(self.members), pace, **keys))
        return self.members[-1]

    def _publish(self, sender, subject, message):
        assert len(message) <= self.max_bytes
        for each in self.members:
            if each is not sender and each.state != "down" and subject in each.site.subscriptions():
                each.inbox.append(message)

    def run(self, seconds, step_s=STEP_S):
        for _ in range(round(seconds / step_s)):
            for each in self.members:
                each.site.housekeeping(each.now)
                if each.state != "down" and each.site.deadline() <= each.now:
                    each.outbox += each.site.outgoing(each.now, self.max_bytes)
                for subject, message in each.transmit():
                    self._publish(each, subject, message)
            for each in self.members:
                while each.state == "up" and each.inbox:
                    each.got += [
                        pdu for pdu, *_ in each.site.receive(each.inbox.popleft(), each.now)
                    ]
            self.now += step_s


@pytest.fixture
def hub():
    return Hub()


def linked(hub, **keys):
    north, south = hub.join("north"), hub.join("south", **keys)
    hub.run(0.2)
    return north, south


def fire(number):
    return wire.filled(2, 96, {12: wire.entity_id(1), 30: number.to_bytes(6)}, stamp=number)


def ids(pdus):
    return [wire.read_state(pdu).entity[2] for pdu in pdus]


def test_what_is_waiting_goes_as_one_message_and_costs_four_bytes_a_pdu(hub):
    north, _ = linked(hub)
    north.send(*map(wire.state, range(10)))
    north.send(*map(wire.state, range(10, 20)))
    [(subject, message)] = north.site.outgoing(north.now, 1 << 20)
    assert (subject, len(message)) == ("dis.all", 41 + 20 * 148)


def test_bundles_arrive_as_their_pdus_with_attributes_and_trailing_bytes(hub):
    north, south = linked(hub)
    coupled, vendor = wire.state(2, status=8) + wire.attribute(), wire.pdu(200, b"four") + b"\0\0"
    north.send(wire.state(1) + coupled + vendor)
    hub.run(0.1)
    assert south.take() == [wire.state(1), coupled, vendor]


@pytest.mark.parametrize("trouble", ["stalled", "down"])
@pytest.mark.parametrize("troubled", [0, 1], ids=["sender", "receiver"])
def test_trouble_costs_only_states_and_voice_and_the_snapshot_is_made_good(hub, trouble, troubled):
    north, south = linked(hub)
    data_link = wire.filled(26, 36, {20: b"\x40"})
    events = [fire(1), data_link, orders.stop(7), wire.state(2, appearance=wire.DEACTIVATED)]
    north.send(wire.state(3))
    hub.run(0.1)
    south.take()
    hub.members[troubled].become(trouble)
    north.send(wire.state(1, velocity=(10, 0, 0)), wire.state(2), wire.signal(), *events)
    hub.run(3)
    north.send(fresh := wire.state(4))
    hub.members[troubled].become("up")
    hub.run(1.5)
    crossed, (restated, *more) = south.got[:5], south.got[5:]
    assert crossed == [*events, fresh]
    assert ids([restated, *more]) in ([1], [1, 4])  # 4 may share a message with what was lost.
    assert 30 <= wire.read_state(restated).position[0] - wire.HERE[0] <= 45
    assert south.counters.lost == {"stale": 3}


def test_a_stall_shorter_than_max_age_loses_nothing(hub):
    north, south = linked(hub)
    south.become("stalled")
    north.send(wire.state(), wire.signal())
    hub.run(0.9)
    south.become("up")
    hub.run(2)
    assert (south.take(), south.counters.lost) == ([wire.state(), wire.signal()], {})


def test_a_stall_from_the_very_first_message_is_seen_as_one(hub):
    north, south = hub.join("north"), hub.join("south")
    south.become("stalled")
    hub.run(0.1)
    north.send(wire.signal(), fire(1))
    hub.run(3)
    south.become("up")
    hub.run(2)
    assert south.take() == [fire(1)]


@pytest.mark.parametrize("pace", [0.99, 1.01])
def test_clocks_that_drift_apart_make_nothing_stale(hub, pace):
    north, south = linked(hub, pace=pace)
    for _ in range(30):
        north.send(wire.signal())
        hub.run(10, step_s=0.25)
    assert (len(south.take()), south.counters.lost) == (30, {})


def test_a_newcomer_alone_gets_the_living_as_they_are_now(hub):
    north, south = linked(hub)
    north.send(wire.state(9, velocity=(1, 0, 0)))
    hub.run(13, step_s=0.25)
    moving = {"velocity": (100, 0, 0), "stamp": wire.stamp_of(60)}
    north.send(*(wire.state(n, **moving) for n in range(1, 6)), fire(1), orders.stop(5))
    north.send(wire.state(2, appearance=wire.DEACTIVATED, **moving), orders.detonation(3))
    south.send(orders.remove(4))
    hub.run(3)
    south.take()
    west = hub.join("west")
    hub.run(0.5)
    flying, held = map(wire.read_state, west.take())
    assert (flying.entity[2], held.entity[2], held.appearance) == (1, 5, wire.FROZEN)
    assert flying.seconds == pytest.approx(63.1, abs=0.1)
    assert np.allclose(flying.position - wire.HERE, (100 * (flying.seconds - 60), 0, 0), atol=0.01)
    assert np.allclose(held.position, wire.HERE)
    assert south.take() == []


def test_a_large_snapshot_comes_in_steps_and_never_undoes_a_newer_report(hub):
    north = hub.join("north")
    north.send(*map(wire.state, range(1000)))
    hub.run(2)
    south = hub.join("south")
    while not south.got:
        hub.run(STEP_S)
    assert len(south.got) == 100
    north.send(gone := wire.state(999, appearance=wire.DEACTIVATED), moved := wire.state(998, FAR))
    hub.run(0.5)
    assert sorted(ids(south.got)) == list(range(1000))
    assert {gone, moved} < set(south.got)


def test_a_region_gets_what_is_there_and_what_has_no_place(hub):
    north, south = linked(hub, within=REGION)
    inside = [wire.state(1), wire.signal(1), orders.detonation(8), orders.stop(7)]
    north.send(wire.state(2, FAR), wire.signal(2), orders.detonation(9, position=FAR), *inside)
    hub.run(0.1)
    assert south.take() == inside


def test_an_entity_ends_as_it_leaves_a_region_and_enters_with_a_whole_state(hub):
    north, south = linked(hub, within=REGION)
    north.send(wire.state(1), wire.state(1, FAR, stamp=2), wire.state(1, FAR, stamp=4))
    north.send(back := wire.update(1, stamp=6))
    hub.run(0.1)
    ended = wire.state(1, appearance=wire.DEACTIVATED, stamp=2)
    assert south.take() == [wire.state(1), ended, wire.state(1, stamp=6), back]


def test_an_id_that_ended_inside_a_region_may_begin_anew_outside(hub):
    north, south = linked(hub, within=REGION)
    north.send(wire.state(1), orders.remove(1), wire.state(1, FAR, stamp=wire.stamp_of(30)))
    hub.run(0.1)
    assert south.take() == [wire.state(1), orders.remove(1)]


def test_a_newcomer_with_a_region_gets_that_snapshot(hub):
    north = hub.join("north")
    north.send(wire.state(1, FAR), wire.state(2), wire.state(3, FAR))
    hub.run(2)
    south = hub.join("south", within=REGION)
    hub.run(0.5)
    assert ids(south.take()) == [2]


def test_a_full_queue_loses_the_oldest_and_both_sites_count_them(hub, monkeypatch):
    monkeypatch.setattr(backlog, "MAX_BYTES", 10 * 256)
    north, south = linked(hub)
    north.become("down")
    north.send(*map(fire, range(100)))
    hub.run(2)
    north.become("up")
    hub.run(1)
    assert south.take() == list(map(fire, range(90, 100)))
    assert (north.counters.lost, south.counters.lost) == ({"unsent_overflow": 90}, {"missed": 90})


def test_what_the_broker_cannot_take_or_never_took_is_counted(hub):
    hub.max_bytes = 300
    north, south = linked(hub)
    north.send(fire(1), wire.pdu(200, bytes(400)), fire(2), fire(3), fire(4))
    hub.run(0.1)
    north.send(fire(5))
    north.site.close()
    assert south.take() == list(map(fire, range(1, 5)))
    assert north.counters.lost == {"unsent_oversized": 1, "unsent_at_close": 1}


def test_a_backlog_crosses_a_thin_link_once(hub):
    north, south = linked(hub)
    north.bytes_per_s = 8000
    north.send(fire(0), fire(1))
    north.site.outgoing(north.now, hub.max_bytes)  # These are lost with the connection.
    north.become("down")
    north.send(*map(fire, range(2, 1000)))
    hub.run(45, step_s=0.5)
    north.become("up")
    hub.run(14)
    assert south.take() == list(map(fire, range(1000)))
    assert (north.bytes_sent < 110_000, list(north.outbox)) == (True, [])


def test_a_request_whose_answer_is_lost_is_repeated(hub):
    north, south = linked(hub)
    north.send(fire(1))
    north.site.outgoing(north.now, hub.max_bytes)
    north.send(fire(2))
    hub.run(2 * STEP_S)
    assert len(north.site.outgoing(north.now, hub.max_bytes)) == 1  # The answer, which is lost.
    hub.run(2.1)
    assert south.take() == [fire(1), fire(2)]


def test_a_snapshot_too_large_for_a_thin_link_does_not_keep_the_live_states_late(hub):
    north = hub.join("north")
    north.bytes_per_s = 6000
    silent = set(range(100, 200))
    north.send(*map(wire.state, range(200)))
    hub.run(6)
    south, seen = hub.join("south"), set()
    for tick in range(800):
        north.send(wire.state(tick % 100, stamp=wire.stamp_of(hub.now)))
        hub.run(0.05, step_s=0.05)
        if tick == 600:
            seen, stale = set(ids(south.take())), south.counters.lost["stale"]
    assert seen >= silent
    assert (len(south.take()), south.counters.lost["stale"]) == (pytest.approx(199, abs=1), stale)


def test_a_pdu_larger_than_the_target_size_has_a_message_to_itself(hub):
    north, _ = linked(hub)
    north.send(wire.pdu(200, bytes(8000)), *map(fire, range(50)))
    sizes = [len(message) for _, message in north.site.outgoing(north.now, hub.max_bytes)]
    assert sizes == [41 + 8016, 41 + 40 * 100, 41 + 10 * 100]


def test_sites_and_regions_are_limited(hub, monkeypatch):
    monkeypatch.setattr(site, "MAX_SITES", 2)
    monkeypatch.setattr(publisher, "MAX_REGIONS", 1)
    north = hub.join("north")
    for n in range(3):
        hub.join(f"site {n}", within=REGION | {"lat": n})
    hub.run(0.5)
    assert [each["name"] for each in north.site.sites_heard(north.now)] == ["site 0", "site 1"]
    assert north.counters.lost["site_limit"] and north.counters.notes["region_limit"]


@pytest.mark.parametrize("seed", range(25))
def test_through_any_trouble_events_arrive_once_in_order_and_nothing_is_stale(hub, seed):
    rng = random.Random(seed)
    hub.max_bytes = rng.choice([400, 1 << 20])
    members = [hub.join("a"), hub.join("b"), hub.join("c", within=REGION)]
    hub.run(0.2)
    events, count = [[], [], []], 0
    for _ in range(150):
        origin, count = rng.randrange(3), count + 1
        header = {"exercise": origin, "stamp": wire.stamp_of(hub.now)}
        events[origin].append(wire.pdu(22, count.to_bytes(20), **header))
        members[origin].send(events[origin][-1], wire.state(rng.randrange(5), **header))
        if rng.random() < 0.15:
            rng.choice(members).become(rng.choice(["up", "up", "stalled", "down"]))
        before = [len(each.got) for each in members]
        hub.run(0.06)
        for each, seen in zip(members, before, strict=True):
            states = [wire.read_state(pdu) for pdu in each.got[seen:] if pdu[2] == 1]
            assert all(hub.now - state.seconds < 1.1 for state in states)
    for each in members:
        each.become("up")
    hub.run(2.6)
    for number, each in enumerate(members):
        for origin in range(3):
            got = [pdu for pdu in each.got if pdu[1] == origin]
            assert [pdu for pdu in got if pdu[2] == 22] == events[origin] * (origin != number)
            stamps = [wire.seconds_of(int.from_bytes(pdu[4:8])) for pdu in got if pdu[2] == 1]
            assert len(stamps) >= 5 * (origin != number)
        assert set(each.counters.lost) <= {"stale", "unsent_stale"}
