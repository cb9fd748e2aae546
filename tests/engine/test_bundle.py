import pytest

from tests.support import wire
from tests.support.rig import Rig

STATE, ODD, ATTRIBUTE = wire.state(), wire.signal(), wire.attribute()
COUPLED = wire.state(2, status=8)


def test_keep_closes_the_gap_that_a_filter_leaves_and_keeps_the_padding():
    rig = Rig(deny={"pdu_type": "entity_state"})
    assert rig.send(ODD + bytes(4) + STATE + ODD + bytes(4) + STATE) == [ODD + bytes(4) + ODD]
    assert rig.send(ODD + STATE + ODD + bytes(2)) == [ODD + ODD + bytes(2)]


@pytest.mark.parametrize("filler", range(8))
def test_a_pdu_behind_any_alignment_is_judged_and_keeps_that_alignment(filler):
    datagram = wire.signal(size=34) + bytes(filler) + STATE
    assert Rig().send(datagram) == [datagram]
    assert Rig(deny={"pdu_type": "entity_state"}).send(datagram) == [wire.signal(size=34)]


def test_a_route_with_rules_sends_no_bytes_that_it_could_not_judge():
    datagram, rig = wire.signal(size=34) + b"\xff\xff" + STATE, Rig(deny={"entity": "9:9:9"})
    assert Rig().send(datagram) == [datagram]
    assert rig.send(datagram) == [wire.signal(size=34)]
    assert rig.route["notes"] == {"trailing_removed": 1}


def test_off_sends_each_pdu_alone_but_a_coupled_one_with_its_attribute():
    sent = Rig(destination={"bundle": "off"}).send(
        ODD + bytes(4) + COUPLED + ATTRIBUTE + STATE + ATTRIBUTE
    )
    assert sent == [ODD, COUPLED + ATTRIBUTE, STATE, ATTRIBUTE]


def test_a_size_fills_datagrams_in_order_and_never_parts_a_couple():
    large = wire.signal(size=800)
    sent = Rig(destination={"bundle": 440}).send(
        STATE, STATE, COUPLED + ATTRIBUTE, ODD, STATE, large, STATE
    )
    assert sent == [STATE * 2, COUPLED + ATTRIBUTE + ODD, STATE, large, STATE]


def test_trailing_bytes_close_a_bundle():
    tailed = STATE + b"\xff" * 8
    assert Rig(destination={"bundle": 1400}).send(STATE, tailed, STATE) == [STATE + tailed, STATE]


@pytest.mark.parametrize(
    ("route", "expected"),
    [
        ({"deny": {"pdu_type": "attribute"}}, [wire.state(2)]),
        ({"deny": {"entity": "1:1:2"}}, []),
        ({"allow": {"pdu_type": 1}}, [COUPLED + ATTRIBUTE]),
    ],
)
def test_no_pdu_claims_an_attribute_that_is_gone(route, expected):
    assert Rig(**route).send(COUPLED + ATTRIBUTE) == expected
