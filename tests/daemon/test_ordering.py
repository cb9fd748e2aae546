from functools import partial

from gateway.daemon.ordering import originals_first
from gateway.dis.datagrams import Datagrams

SIMULATOR, GATEWAY = (0, 1, 1), (0, 2, 2)


def order(first, reads, repeaters=()):
    """Datagrams are given as a payload and a time; capitals are another gateway's copies."""

    def batch(timed):
        payloads, times = zip(*timed, strict=True)
        return Datagrams.of(
            payloads, times, [GATEWAY if p.isupper() else SIMULATOR for p in payloads]
        )

    def read(left):
        return batch(timed) if left and (timed := left.pop(0)) else None

    readers = {name: partial(read, left) for name, left in reads.items()}
    batches = originals_first(
        {name: batch(timed) for name, timed in first.items()}, readers, lambda: repeaters
    )
    return b"".join(payload for _, each in batches for payload in each.payloads())


def test_a_copy_waits_for_an_original_that_came_after_its_socket_was_read():
    reads = {"a": [[], [(b"y", 3)]], "b": [[(b"X", 2), (b"Y", 4)]]}
    assert order({"a": [(b"x", 1)]}, reads, [GATEWAY]) == b"xXyY"


def test_a_known_repeater_goes_last_with_traffic_both_ways():
    on_b = [(b"V", 1), (b"W", 3), (b"y", 5), (b"X", 8)]
    reads = {"a": [[(b"w", 2), (b"u", 4), (b"Y", 6), (b"x", 7)]], "b": []}
    found = order({"b": on_b}, reads, [GATEWAY])
    assert sorted(found) == sorted(b"VwWuyYxX")
    assert all(found.index(original) < found.index(original - 32) for original in b"wxy")


def test_before_any_repeater_is_known_the_earliest_goes_first():
    assert order({"b": [(b"X", 2)]}, {"a": [[(b"x", 1)]], "b": []}) == b"xX"


def test_old_copies_do_not_carry_new_ones_ahead_of_their_originals():
    assert order({"b": [(b"W", 1), (b"X", 3)]}, {"a": [[(b"x", 2)]], "b": []}) == b"WxX"
