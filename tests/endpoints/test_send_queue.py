"""The policy of a slow link's queue, with no sockets and a clock that the test supplies."""

import random
import struct
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from gateway.config.endpoint import Endpoint
from gateway.dis.datagrams import Datagram
from gateway.endpoints.udp import destination, send_queue
from gateway.endpoints.udp.pacing import MIN_BUFFER_BYTES, NORMAL_BUFFER_BYTES, BufferSizer, Pacer
from gateway.endpoints.udp.send_queue import SendQueue
from tests.support import wire
from tests.support.warfare import fire

GONE = 1 << 23
OLDEST = wire.pdu(200, b"the oldest")


def congested(*payloads, bundle_bytes=None):
    """A queue at time 2, in which these have just been put."""
    queue = SendQueue()
    queue.bundle_bytes = bundle_bytes
    queue.put([OLDEST], 0.0)
    queue.note_link_busy(2.0)
    queue.put(payloads, 2.0)
    assert queue.take(2.0) == OLDEST
    return queue


def drain(queue, now=2.0):
    return list(iter(lambda: queue.take(now), None))


def state(entity, stamp=0, **keys):
    return wire.state(entity, stamp=stamp, **keys)


def attribute(record_type):
    record_set = wire.entity_id(1) + struct.pack(">HIH2x", 1, record_type, 8)
    return wire.filled(72, 48, {30: b"\0\1", 32: record_set})


def test_a_short_wait_changes_nothing():
    queue, burst = (
        SendQueue(),
        [state(1, n) + state(2, n) for n in range(50)] + [wire.signal(), b""],
    )
    queue.put(burst, 0.0)
    queue.note_link_busy(0.9)
    assert (drain(queue, 0.9), queue.losses) == (burst, {})


def test_a_queue_that_may_not_replace_keeps_all_until_it_is_full(monkeypatch):
    monkeypatch.setattr(send_queue, "MAX_QUEUED_BYTES", 1000)
    queue, burst = SendQueue(may_replace=False), [state(1, n) for n in range(5)]
    queue.put(burst, 0.0)
    queue.note_link_busy(100.0)
    queue.put(burst, 100.0)
    assert (drain(queue, 100.0), queue.losses) == (burst, {"send_queue_full": 5})


def test_the_latest_state_keeps_its_entitys_turn():
    queue = congested(state(1), state(2), state(1, 2), state(3), state(1, 4))
    assert queue.take(2.0) == state(1, 4)
    queue.put([state(1, 6)], 2.0)
    assert drain(queue) == [state(2), state(3), state(1, 6)]
    assert (queue.losses, queue.is_congested) == ({"state_replaced": 2}, False)


def test_an_event_overtakes_all_states_but_the_first_of_those_it_names():
    shot = fire(3, 4, wire.HERE)
    queue = congested(*map(state, range(1, 6)), shot)
    sent = drain(queue)
    assert max(sent.index(state(3)), sent.index(state(4))) < sent.index(shot) < sent.index(state(5))


def test_a_deactivation_comes_between_an_entitys_lives():
    events = [wire.pdu(22, bytes([n]) * 200) for n in range(3)]
    lives = [state(1), state(1, 2, appearance=GONE), state(1, 4)]
    sent = drain(congested(*events, *lives))
    assert sent == events + lives


@pytest.mark.parametrize(
    ("older", "newer", "is_replaced"),
    [
        (wire.update(1), state(1), True),
        (wire.update(1), wire.update(1, stamp=2), True),
        (state(1), wire.update(1), False),
        (state(1, 4), state(1, 2), False),
        (state(1, wire.stamp_of(3599.9)), state(1, wire.stamp_of(0.1)), True),
        (state(1), state(1, exercise=2), False),
        (wire.update(1, records=[wire.part(4107, 1)]), wire.update(1), False),
        (state(1, records=[wire.part(4107, 1)]), state(1, records=[wire.part(4107, 2)]), True),
        (state(1, status=8) + attribute(5), state(1, 2), False),
        (state(1, status=8) + attribute(5), state(1, 2, status=8) + attribute(6), False),
        (state(1, status=8) + attribute(5), state(1, 2, status=8) + attribute(5), True),
        (b'<event uid="a" time="1"/>', b'<event uid="a" time="2"/>', True),
        (b'<event uid="a" time="1"/>', b'<event uid="b" time="2"/>', False),
        (b"not DIS", b"not DIS", False),
    ],
    ids=lambda value: str(len(value)) if isinstance(value, bytes) else None,
)
def test_a_state_is_replaced_only_by_one_that_tells_as_much(older, newer, is_replaced):
    assert drain(congested(older, newer)) == ([newer] if is_replaced else [older, newer])


def test_old_voice_is_dropped_and_a_data_link_is_not():
    data_link, transmitter = wire.filled(26, 40, {20: b"\x40"}), wire.filled(25, 104)
    queue = congested(wire.signal(1), data_link)
    queue.put([wire.signal(2), transmitter], 3.0)
    assert drain(queue, 3.5) == [data_link, wire.signal(2), transmitter]
    assert queue.losses == {"voice_too_old": 1}


def test_a_flood_of_events_leaves_states_a_quarter():
    sent = drain(congested(*[wire.pdu(22, bytes(132))] * 300, *map(state, range(1, 301))))
    assert sum(each[2] == 1 for each in sent[:200]) == 50


def test_bundles_are_split_and_made_again_no_larger():
    old, new = (b"".join(state(entity, stamp) for entity in (1, 2, 3)) for stamp in (0, 2))
    assert drain(congested(old, new, state(4))) == [new, state(4)]
    assert drain(congested(old, new, state(4), bundle_bytes=600)) == [new + state(4)]
    assert drain(congested(state(1) + b"\xff" * 8, state(2), bundle_bytes=600))[1] == state(2)


def test_a_full_queue_still_takes_newer_states(monkeypatch):
    monkeypatch.setattr(send_queue, "MAX_QUEUED_BYTES", 2000)
    queue = congested(state(1), *[wire.pdu(22, bytes(132))] * 10, state(1, 2))
    sent = drain(queue)
    assert state(1, 2) in sent
    assert queue.losses == {"state_replaced": 1, "send_queue_full": 11 - len(sent)}


@pytest.mark.parametrize("seed", range(10))
def test_any_traffic_is_accounted_for_and_keeps_its_order(seed):
    chance, queue, offered, sent = random.Random(seed), congested(), [], []
    for stamp in range(2, 2000, 2):
        one, other = chance.sample(range(1, 12), 2)
        shot = wire.filled(2, 96, {12: wire.entity_id(one) + wire.entity_id(other)}, stamp=stamp)
        choices = (
            state(one, stamp),
            wire.update(one, stamp=stamp),
            state(one, stamp, appearance=GONE),
        )
        offered += chance.choices([*choices, shot], [10, 3, 1, 2])
        queue.put(offered[-1:], 2.0)
        if len(queue) > 3 and chance.random() < 0.4:
            sent.append(queue.take(2.0))
    sent += drain(queue)

    def events(pdus):
        return [each for each in pdus if each[2] == 2 or (each[2] == 1 and each[85] & 0x80)]

    assert len(sent) + queue.losses["state_replaced"] == len(offered) > len(sent)
    assert events(sent) == events(offered)
    for entity in map(wire.entity_id, range(1, 12)):
        before, after = (
            [p for p in each if p[2] != 2 and p[12:18] == entity] for each in (offered, sent)
        )
        assert after == sorted(after, key=before.index)
        assert after[-1] == before[-1]


def test_the_pacer_keeps_its_rate_with_late_timers_and_saves_up_nothing():
    pacer, now, sent = Pacer(), 100.0, 0
    while now < 110:
        while pacer.ready_at <= now:
            pacer.note_sent(172, 256_000, now)
            sent += 172
        now += 0.013
    assert sent * 8 / 10 == pytest.approx(256_000, rel=0.005)


def test_the_buffer_follows_the_link():
    sizer = BufferSizer()
    for start, bytes_per_ms, size in (0, 32, MIN_BUFFER_BYTES), (300, 10_000, NORMAL_BUFFER_BYTES):
        for ms in range(start, start + 300):
            sizer.note_sent(bytes_per_ms)
            sizer.note_busy(ms / 1000)
        assert sizer.size_bytes == size


def test_one_fast_entity_stays_fresh_on_a_paced_link(monkeypatch):
    """Its queue is empty after each datagram, which must not be taken for the end of congestion."""
    now, timers, delays = 0.0, [], []
    loop = SimpleNamespace(call_later=lambda wait, call: timers.append((now + wait, call)) or True)
    monkeypatch.setattr(destination, "time", SimpleNamespace(monotonic=lambda: now))
    monkeypatch.setattr(destination, "asyncio", SimpleNamespace(get_running_loop=lambda: loop))

    def transmit(payloads):
        delays.append(now - wire.read_state(payloads[0]).seconds)
        return 1

    sender = Mock(endpoint=Endpoint(max_bitrate=64000), header_bytes=28, transmit=transmit)
    link = destination.Destination(sender, SendQueue())
    for now in (milliseconds / 1000 for milliseconds in range(8000)):
        if round(now * 1000) % 10 == 0:
            link.send([Datagram(state(1, wire.stamp_of(now)), now)])
        if timers and timers[0][0] <= now:
            timers.pop()[1]()
    assert len(delays) == pytest.approx(8 * 64000 / (8 * 172), abs=2)
    assert max(delays[len(delays) // 2 :]) < 0.011
