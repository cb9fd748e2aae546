import math
import socket

from opendis.PduFactory import createPdu

from tests.support import wire
from tests.support.fdm import FOOT_M, jsbsim_flight, packet
from tests.support.programs import Gateway, Inbox, relay, send

ENTITY = {"id": "3:2:1", "type": "1.2.225.1.3", "marking": "VIPER1", "force": "opposing"}


def jet(inbox, entity=ENTITY, **keys):
    return relay(inbox.address, {"protocol": "flightgear", "entity": entity, **keys})


def from_host(host):
    sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sock.bind((host, 0))
    return sock


def test_each_jsbsim_packet_is_one_pdu_and_silence_ends_the_entity(tmp_path):
    frames = jsbsim_flight()[600:700]
    with Inbox() as inbox:
        settings = jet(inbox, frame={"heights": "ellipsoid"})
        with Gateway(tmp_path, **settings, entities={"timeout": 1}) as gateway:
            send(gateway.address(), [frame.packet for frame in frames])
            *flying, last = inbox.take(len(frames) + 1)
            assert gateway.stop()["endpoints"]["a"]["dropped"] == {}
    for frame, data in zip(frames, flying, strict=True):
        assert math.dist(wire.read_state(data).position, frame.position * FOOT_M) < 0.01
    assert wire.read_state(last).appearance == wire.DEACTIVATED
    pdu = createPdu(flying[0])
    kind = pdu.entityType
    assert (kind.entityKind, kind.domain, kind.country, kind.subcategory) == (1, 2, 225, 3)
    assert (pdu.forceId, bytes(pdu.marking.characters).rstrip(b"\0")) == (2, b"VIPER1")
    assert wire.read_state(flying[0]).entity == (3, 2, 1)


def test_bad_packets_and_strangers_are_counted_and_named_once(tmp_path):
    with (
        Inbox() as inbox,
        Gateway(tmp_path, **jet(inbox, allow_sources="127.0.0.1/32")) as gateway,
        from_host("127.0.0.2") as stranger,
    ):
        send(gateway.address(), [packet(lat=10)], stranger)
        send(gateway.address(), [(23).to_bytes(4) + packet()[4:], packet()[:400]] * 5 + [packet()])
        inbox.take(1)
        counts = gateway.stop()["endpoints"]["a"]
        assert [wire.read_state(data).appearance for data in inbox.take(1)] == [wire.DEACTIVATED]
    assert counts["dropped"] == {"source_not_allowed": 1, "fdm_version": 5, "fdm_size": 5}
    assert counts["received"] == counts["accepted"] + 11
    assert (gateway.log.count("with version 23"), gateway.log.count("of 400 bytes")) == (1, 1)


def test_a_change_of_port_loses_nothing_but_taking_turns_is_pointed_out(tmp_path):
    with (
        Inbox() as inbox,
        Gateway(tmp_path, **jet(inbox)) as gateway,
        from_host("127.0.0.1") as one,
        from_host("127.0.0.1") as other,
    ):
        for sock in (one, other, other, one):
            send(gateway.address(), [packet()], sock)
        gateway.expect("flies this entity too")
        counts = gateway.stop()["endpoints"]["a"]
    assert (counts["dropped"], counts["notes"]["two_simulators"]) == ({}, 1)


def test_a_reload_ends_the_entity_only_if_its_id_changes(tmp_path):
    with Inbox() as inbox, Gateway(tmp_path, **jet(inbox)) as gateway:

        def until_flying(lat):
            """Leaves out any freeze, which comes if the reload is slow."""
            send(gateway.address(), [packet(lat=lat)])
            seen = []
            while not seen or seen[-1].appearance:
                seen += map(wire.read_state, inbox.take(1))
            told = [each for each in seen if each.appearance != wire.FROZEN]
            return [(each.entity[2], each.raw[129:132], each.appearance) for each in told]

        assert until_flying(1) == [(1, b"VIP", 0)]
        assert gateway.reload(**jet(inbox, ENTITY | {"marking": "NEW"}))
        assert until_flying(2) == [(1, b"NEW", 0)]
        assert gateway.reload(**jet(inbox, ENTITY | {"id": "3:2:2"}))
        assert until_flying(3) == [(1, b"NEW", wire.DEACTIVATED), (2, b"VIP", 0)]
