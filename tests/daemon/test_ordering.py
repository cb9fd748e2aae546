import random
from functools import partial

from gateway.daemon.ordering import by_arrival
from gateway.dis.datagrams import Datagram


def order(name, first, reads):
    """Datagrams are given as a payload and a time; capitals are another gateway's copies."""

    def read(left):
        return [Datagram(*each) for each in left.pop(0)] if left else []

    readers = {each: partial(read, left) for each, left in reads.items()}
    return [each.payload for _, run in by_arrival(name, read([first]), readers) for each in run]


def test_a_copy_waits_for_an_original_that_came_after_its_socket_was_read():
    reads = {"a": [[("y", 3)]], "b": [[("X", 2), ("Y", 4)]]}
    assert order("a", [("x", 1)], reads) == list("xXyY")


def test_the_earliest_goes_first():
    assert order("b", [("X", 2)], {"a": [[("x", 1)]], "b": []}) == list("xX")


def test_old_copies_do_not_carry_new_ones_ahead_of_their_originals():
    assert order("b", [("W", 1), ("X", 3)], {"a": [[("x", 2)]], "b": []}) == list("WxX")


def test_backlogs_longer_than_one_read_are_merged_in_order():
    chance, queues = random.Random(1), {name: [] for name in "abc"}
    for time in range(300):
        queues[chance.choice("aaabbc")].append((time, time))
    reads = {n: [q[at : at + 20] for at in range(0, len(q), 20)] for n, q in queues.items()}
    found = order("c", reads["c"].pop(0), reads)
    assert found == list(range(len(found)))
    assert len(found) > 250
