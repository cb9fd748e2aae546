import random
import struct

import pytest

from gateway.dis import walker
from gateway.dis.siman import read_command
from tests.support import wire
from tests.support.rig import Rig
from tests.support.shared import shared

STORE = struct.pack(">BBH4B", 2, 2, 225, 2, 2, 3, 0)


def translated(pdu, version):
    rig = Rig(rewrite={"version": version})
    [sent] = rig.send(pdu)
    return sent, rig.route["notes"]


def attached(flag, store=STORE):
    return struct.pack(">BBHI", 1, flag, 0, 898) + store


def layer(number, size):
    return struct.pack(">BxH", number, size).ljust(size, b"\1")


def iff(layers, claimed, options=0, **header):
    fields = {41: bytes([options]), 44: bytes([0x1F, 0x3E, claimed, 0xFF]), 60: layers}
    return wire.filled(28, 60 + len(layers), fields, **header)


def beam(number, off=False, targets=0):
    head = struct.pack(">BB42x4B4x", 13 + 2 * targets, number, 1, targets, 0, off)
    return head + (wire.entity_id(number) + bytes(2)) * targets


def emission(*systems, **header):
    body = b""
    for beams in systems:
        words = 5 + len(b"".join(beams)) // 4
        body += struct.pack(">BB18x", words if words < 256 else 0, len(beams)) + b"".join(beams)
    return wire.filled(23, 28 + len(body), {25: bytes([len(systems)]), 28: body}, **header)


@pytest.mark.parametrize(
    ("layers", "claimed", "kept", "left"),
    [
        (layer(2, 24) + layer(5, 28), 0x26, layer(2, 24), 0x06),
        (layer(3, 28) + layer(4, 36), 0x1A, b"", 0x02),
        (struct.pack(">BxH", 3, 400), 0x0A, b"", 0x02),
    ],
)
def test_iff_loses_its_later_layers_and_stops_claiming_them(layers, claimed, kept, left):
    assert translated(iff(layers, claimed), 6) == (
        iff(kept, left, version=6),
        {"records_removed": 1},
    )


def test_spare_bits_of_an_older_iff_gain_no_meaning():
    older = iff(layer(3, 28), 0xFA, options=0xFF, version=6)
    assert translated(older, 7) == (iff(layer(3, 28), 0x0A, options=0x07), {})


def test_what_dis_6_cannot_say_is_counted():
    assert translated(iff(b"", 2, options=0x20), 6)[1] == {"interactive_iff": 1}


def test_beams_that_are_off_are_cut_from_every_system():
    many = [beam(n) for n in range(19)]
    newer = emission(
        [beam(1), beam(2, True, 2), beam(3, targets=1)], [beam(1, True)], [*many, beam(20, True)]
    )
    older = emission([beam(1), beam(3, targets=1)], [], many, version=6)
    assert translated(newer, 6)[0] == older


def test_padding_does_not_turn_an_older_beam_off():
    assert translated(emission([beam(1, True)], version=6), 7)[0] == emission([beam(1)])


@pytest.mark.parametrize("report", [wire.state, wire.update])
def test_a_detached_store_does_not_come_back(report):
    turret, gun = wire.part(4107, 1), wire.part(4429, 1, parent=2)
    last = report(records=[turret, attached(0), attached(1)])
    assert translated(last, 6)[0] == report(records=[turret, attached(0)], version=6)
    first = report(records=[attached(1), turret, gun])
    assert translated(first, 6)[0] == report(
        records=[attached(0, bytes(8)), turret, gun], version=6
    )


def test_an_older_count_of_changes_does_not_detach_a_store():
    older = wire.state(records=[attached(1)], version=6)
    assert translated(older, 7)[0] == wire.state(records=[attached(0)])


def test_an_explosion_gains_no_warhead_and_does_not_end_what_exploded():
    truck = {12: wire.entity_id(1), 72: STORE}
    newer = wire.filled(3, 104, truck | {24: wire.entity_id(7), 80: b"\1" * 8}, status=0x20)
    older, notes = translated(newer, 6)
    assert (older, notes) == (wire.filled(3, 104, truck, version=6), {"descriptor_as_munition": 1})
    assert read_command(older).key & 0xFFFF != 7


def test_a_real_transmitter_keeps_its_modulation_and_antenna():
    newer = shared(
        "captures/single-pdus/dis7_TransmitterPdu_VariableTransmitterParameters.raw"
    ).read_bytes()
    older, _ = translated(newer, 6)
    assert older[12:] == newer[12:30] + bytes(2) + newer[32:152]


def test_any_bytes_come_out_as_one_whole_pdu():
    chance = random.Random(14)
    rewrite = {"ids": {"1:1": "2:2", "0:1": "3:3"}, "entity_types": {"*": "3.*"}}
    rigs = [Rig(rewrite=rewrite | {"version": version}) for version in (6, 7)]
    count = 0
    for number in range(4000):
        body = bytes(chance.choices((0, 0, 0, 0, 1, 1, 2, 3, 16), k=chance.randrange(12, 240)))
        header = {
            "version": chance.choice((6, 7)),
            "status": chance.randrange(4) << 4,
            "stamp": number,
        }
        kind = chance.choice((chance.randrange(2, 67), 3, 23, 25, 28, 70))
        for sent in chance.choice(rigs).send(wire.pdu(kind, body, **header)):
            assert walker.sole_type(sent) == sent[2]
            count += 1
    assert count > 2000
