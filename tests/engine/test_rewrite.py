import struct

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from tests.support import wire
from tests.support.physics import geodetic, to_angles, world, world_from_ned
from tests.support.rig import Rig
from tests.support.shared import shared

OLD, NEW = b"\0\1\0\1", b"\0\x0b\0\1"
NODE, DAMAGE = struct.pack(">IH", 5501, 16), struct.pack(">IH", 4500, 40)
IDS = {"ids": {"1:1": "11:1"}}


@pytest.mark.parametrize(
    ("kind", "size", "counts", "places"),
    [
        (1, 176, {19: b"\2", 144: b"\2", 160: b"\4"}, (12, 148, 164)),
        (2, 96, {}, (12, 18, 24, 30)),
        (3, 120, {101: b"\1", 104: b"\2"}, (12, 18, 24, 30, 108)),
        (23, 116, {25: b"\1", 29: b"\1", 93: b"\2"}, (12, 18, 100, 108)),
        (24, 88, {}, (12, 20)),
        (27, 36, {}, (12, 28)),
        (32, 40, {}, (14, 26)),
        (33, 152, {124: b"\0\1\0\2"}, (12, 132, 138, 144)),
        (43, 88, {}, (12, 18, 76, 80)),
        (68, 176, {86: b"\0\1", 88: struct.pack(">IH", 4000, 88)}, (12, 18, 156)),
        (69, 104, {22: b"\0\2"}, (12, 56, 96)),
        (70, 56, {}, (12, 18, 40, 46)),
        (70, 88, {54: b"\0\2", 56: struct.pack(">IH", 5500, 16), 72: NODE}, (12, 18, 40, 46, 80)),
        (71, 56, {38: b"\0\1", 40: NODE}, (12, 22, 28, 48)),
        (69, 80, {22: b"\0\2", 24: struct.pack(">IH", 9, 16), 40: DAMAGE}, (12, 72)),
        (28, 104, {37: b"\7", 60: b"\3\0\0\x1c", 88: b"\5\0\0\x10"}, (12, 18, 64, 76, 92)),
        (72, 64, {30: b"\0\2", 38: b"\0\1", 44: b"\0\x10"}, (12, 32, 56)),
    ],
)
def test_ids_change_everywhere_that_they_stand(kind, size, counts, places):
    before, after = (wire.filled(kind, size, counts | dict.fromkeys(places, a)) for a in (OLD, NEW))
    assert Rig(rewrite=IDS).send(before) == [after]


def test_bytes_that_only_look_like_an_id_stay():
    effect = {12: OLD, 38: b"\0\1", 40: struct.pack(">IH", 5500, 16), 48: OLD}
    before, after = (wire.filled(71, 56, effect | {12: address}) for address in (OLD, NEW))
    assert Rig(rewrite=IDS).send(before) == [after]


def test_a_broken_list_is_rewritten_as_far_as_it_goes_and_counted():
    rig, members = Rig(rewrite=IDS), {126: b"\0\x09"}
    before, after = (wire.filled(33, 140, members | {12: a, 132: a}) for a in (OLD, NEW))
    assert rig.send(before) == [after]
    assert rig.route["notes"] == {"not_rewritten": 1}


@pytest.mark.parametrize(
    ("kind", "size", "counts", "places"),
    [
        (1, 176, {19: b"\2", 144: b"\1", 160: b"\3"}, (20, 28, 152, 162)),
        (2, 96, {}, (64,)),
        (3, 120, {101: b"\1", 104: b"\1"}, (72, 112)),
        (5, 52, {25: b"\2"}, (28, 40)),
        (6, 40, {24: b"\1"}, (28,)),
        (25, 104, {}, (20,)),
        (33, 188, {124: b"\0\0\0\1\0\1\0\2", 154: b"\0\2"}, (20, 144, 156, 176)),
        (36, 52, {}, (44,)),
        (37, 96, {21: b"\1", 30: b"\0\2"}, (22, 80, 88)),
        (38, 40, {}, (32,)),
        (39, 44, {}, (36,)),
        (68, 88, {}, (24,)),
    ],
)
def test_entity_types_change_everywhere_that_they_stand(kind, size, counts, places):
    types = (struct.pack(">BBH4B", 1, 2, country, 1, 2, 3, 4) for country in (225, 222))
    before, after = (wire.filled(kind, size, counts | dict.fromkeys(places, t)) for t in types)
    rig = Rig(rewrite={"entity_types": {"1.2.225.*": "1.2.222.*"}})
    assert (rig.send(before), rig.route["notes"]) == ([after], {})


def test_ids_swap_in_one_step_and_others_stay():
    rig = Rig(rewrite={"ids": {"1:1": "2:2", "2:2": "1:1"}, "exercise": 9})
    sent = rig.send(*(wire.state((n, n, 7)) for n in (1, 2, 3, 0xFFFF)))
    assert sent == [wire.state((n, n, 7), exercise=9) for n in (2, 1, 3, 0xFFFF)]


def test_fire_and_detonation_still_pair_and_what_cannot_change_is_counted():
    rig = Rig(rewrite={"ids": {"1:3001": "7:7"}})
    sent = [data for _, data in rig.play(wire.read_pcap(shared("captures/convoy.pcap")))]
    fired, exploded = ({data[30:36] for data in sent if data[2] == kind} for kind in (2, 3))
    assert len(fired & exploded) == 13
    assert {event[:4] for event in fired} == {b"\0\7\0\7"}
    assert rig.route["notes"] == {"opaque_ids": 193, "after_removal": 26}


def test_entity_types_take_the_first_match_and_keep_starred_fields():
    rig = Rig(rewrite={"entity_types": {"1.2.*": "1.1.*.9.*", "1.*": "3.*"}})
    sent = rig.send(wire.state(kind=wire.AIRCRAFT), wire.state(kind=wire.TANK))
    assert sent == [wire.state(kind=(1, 1, 225, 9, 0, 0, 0)), wire.state(kind=(3, *wire.TANK[1:]))]


def test_going_down_to_dis_6():
    rig, part = Rig(rewrite={"version": 6}), wire.part(4107, 1)
    newer = wire.state(records=[b"\2" + bytes(15), part], status=9, other=b"\1")
    radio = wire.filled(25, 120, {30: b"\0\1"}, status=0x20)
    sent = rig.send(newer + wire.attribute() + radio, wire.filled(41, 32))
    older = wire.state(records=[part], version=6) + wire.filled(25, 104, version=6)
    assert sent == [older, wire.filled(41, 32)]
    assert rig.route["dropped"] == {"not_in_version": 1}
    assert rig.route["notes"] == {"records_removed": 2, "version_kept": 1}


def test_going_up_to_dis_7_zeroes_what_was_padding():
    rig = Rig(rewrite={"version": 7})
    older = (
        wire.state(version=6, status=0xB1, other=b"\2junk"),
        wire.filled(28, 60, {42: b"xy"}, version=5),
    )
    assert rig.send(*older) == [wire.state(), wire.filled(28, 60)]


@pytest.mark.parametrize("turn", [0, 90])
def test_relocation_keeps_distances_and_local_headings(turn):
    relocate = {"from": {"lat": 36, "lon": -123}, "to": {"lat": -35, "lon": 138.5, "height": 20}}
    recorded = wire.read_pcap(shared("captures/convoy.pcap"))
    moved = Rig(rewrite={"relocate": relocate | {"heading": turn}}).play(recorded)
    before, after = (
        np.array([wire.floats(data, 48, "d") for _, data in timed if data[2] in (1, 3)])
        for timed in (recorded, moved)
    )
    assert len(after) == 462 + 13
    assert abs(pdist(before) - pdist(after)).max() < 1e-3
    assert np.linalg.norm(after - world(-35.0, 138.5), axis=1).max() < 5000
    assert abs(geodetic(after)[2] - geodetic(before)[2] - 20).max() < 0.01
    old_horizon, new_horizon = (
        world_from_ned(36.0, -123.0).inv(),
        world_from_ned(-35.0, 138.5).inv(),
    )
    for (_, old), (_, new) in zip(wire.states_in(recorded), wire.states_in(moved), strict=True):
        change = to_angles(new_horizon * new.attitude, True) - to_angles(
            old_horizon * old.attitude, True
        )
        assert abs((change - [turn, 0, 0] + 180) % 360 - 180).max() < 1e-4
        in_body = [state.attitude.inv().apply(state.velocity) for state in (old, new)]
        assert abs(np.subtract(*in_body)).max() < 2e-4


@pytest.mark.parametrize("rewrite", [{"exercise": 9}, {}])
@pytest.mark.parametrize("count", [1, 20])
def test_a_large_mixed_batch_is_renamed_as_a_small_one_is(rewrite, count):
    def traffic(sites, **header):
        for number in range(1, count + 1):
            for site in sites:
                named = b"\4\0\0\0" + wire.entity_id((site, 1, 7)) + bytes(6)
                yield wire.state((site, 1, number), **header)
                yield wire.state((site, 1, 100 + number), records=[named], **header)
                yield wire.signal((site, 1, number), size=144, **header)

    rig = Rig(rewrite=rewrite | {"ids": {"40000:1": "3:1", "3:1": "5:1", "5:1": "40000:1"}})
    sent = rig.send(*traffic([2, 3, 4, 5, 40000, 50000]))
    assert sent == list(traffic([2, 5, 4, 40000, 3, 50000], **rewrite))
