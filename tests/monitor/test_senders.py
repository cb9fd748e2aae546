from types import SimpleNamespace

from gateway.dis.datagrams import address_from_text
from gateway.monitor.senders import MAX_ROWS, Senders

RADIO = address_from_text("127.0.0.2", 3000)


def watch(traffic):
    sources = {"a": SimpleNamespace(stats=SimpleNamespace(by_sender=traffic))}
    senders = Senders(sources, 0.0)

    def sample(now):
        senders.sample(sources, now)
        return senders.as_json()

    return sample


def test_a_type_that_stops_falls_to_zero_and_says_how_long_ago():
    sample = watch(traffic := {})
    tally = traffic[RADIO] = {26: 0, 1: 0}
    seen = {}
    for second in range(1, 41):
        tally[1] += second % 5 == 1
        tally[26] += 50 * (second <= 20)
        (seen[second],) = sample(second)["senders"]
    assert seen[1]["sender"] == "127.0.0.2:3000"
    assert [seen[s]["pdu_types"]["signal"]["rate"] for s in (1, 20, 25, 30)] == [50, 50, 25, 0]
    assert seen[40]["pdu_types"] == {
        "entity_state": {"rate": 0.2, "pdus": 8, "silent": 4},
        "signal": {"rate": 0, "pdus": 1000, "silent": 20},
    }


def test_neither_an_old_tally_nor_one_begun_again_makes_a_false_rate():
    sample = watch(traffic := {RADIO: {26: 1_000_000}})
    traffic[RADIO][26] += 7
    assert sample(1)["senders"][0]["pdu_types"]["signal"]["rate"] == 7
    traffic[RADIO] = {26: 3}
    assert sample(2)["senders"][0]["pdu_types"]["signal"]["rate"] == 3
    traffic.clear()
    assert sample(3) == {"total": 0, "senders": []}


def test_the_answer_is_bounded_and_says_what_it_left_out():
    every_type = dict.fromkeys(range(256), 1)
    answer = watch({(0, 1, port): every_type for port in range(20)})(1)
    assert (answer["total"], len(answer["senders"])) == (20, MAX_ROWS // 256)
