import re
from importlib import metadata

import pytest

from gateway.capture.write.acmi import write_acmi
from gateway.dis.datagrams import Datagram
from gateway.formats.type_names import NO_NAMES, TypeNames
from tests.support import siso, warfare, wire
from tests.support.frames import sea_level
from tests.support.physics import geodetic, to_angles, world_from_ned
from tests.support.programs import invoke
from tests.support.shared import shared
from tests.support.viewers import by_call_sign, placed, read_acmi

START = 1_700_000_000


def written(folder, timed, names=NO_NAMES):
    batches = [[Datagram(data, START + time)] for time, data in timed]
    (folder / "o.acmi").write_bytes(b"".join(write_acmi(batches, [].append, names)))
    return read_acmi(folder / "o.acmi")


def test_pyacmi_reads_the_convoy(tmp_path):
    invoke("convert", capture := shared("captures/convoy.pcap"), tmp_path / "o.acmi")
    acmi = read_acmi(tmp_path / "o.acmi")
    assert (len(acmi.objects), len(acmi.removed_objects())) == (22, 13)
    assert acmi.reference_time.isoformat().startswith("2023-11-14T22:13:20")
    assert acmi.data_recorder == f"dis-gateway {metadata.version('dis-gateway')}"
    last = [s for _, s in wire.states_in(wire.read_pcap(capture)) if s.entity[2] == 66][-1]
    helicopter = by_call_sign(acmi.objects.values())["O1:3001_0"]
    lat, lon, height = geodetic(last.position)
    heading, pitch, roll = to_angles(world_from_ned(lat, lon).inv() * last.attitude, True)
    assert (helicopter.latitude(), helicopter.longitude()) == pytest.approx((lat, lon), abs=1e-7)
    found = helicopter.altitude(), helicopter.yaw(), helicopter.pitch(), helicopter.roll()
    expected = height - sea_level(lat, lon), heading % 360, pitch, roll
    assert found == pytest.approx(expected, abs=0.011)


def test_an_object_has_its_name_tags_and_side(tmp_path):
    jet = placed(1, marking=b"VIPER1", kind=(1, 2, 225, 1, 3, 3, 1))
    ship = placed(2, marking=b"", kind=(1, 3, 222, 0, 0, 0, 0), force=2)
    acmi = written(tmp_path, [(0, jet), (0, ship)], TypeNames(siso.CURRENT.encode()))
    assert [(o.call_sign(), o.name, o.tags, o.color()) for o in acmi.objects.values()] == [
        ("VIPER1", "F-16C\\, Block 25", "Air+FixedWing", "Blue"),  # pyacmi leaves the escape in.
        ("1:1:2", "surface platform", "Sea+Watercraft", "Red"),
    ]


@pytest.mark.parametrize(
    ("marking", "shown"),
    [(b"A,Color=Red", "A\\,Color=Red"), (b"\n-1\r#9", "\\n-1\\r#9"), (b"A\\,B\\", "A/\\,B/")],
)
def test_a_marking_stays_text(tmp_path, marking, shown):
    (only,) = written(tmp_path, [(0, placed(marking=marking))]).objects.values()
    assert (only.call_sign(), only.color(), only.tags) == (shown, "Blue", "Air+FixedWing")


def test_each_way_of_ending_removes_the_object(tmp_path):
    def moving(entity, time, **fields):
        marking, stamp = b"%d" % entity, wire.stamp_of(time)
        return time, placed(entity, ned=(9, 0, 0), marking=marking, stamp=stamp, **fields)

    remove = wire.filled(12, 28, {12: wire.entity_id(9), 18: wire.entity_id(3)})
    timed = [*(moving(n, 0) for n in (1, 2, 3, 4)), moving(2, 1, appearance=wire.DEACTIVATED)]
    acmi = written(tmp_path, [*timed, (2, remove), moving(4, 10), moving(4, 13)])
    ends = {each.call_sign(): each.removed_at for each in acmi.objects.values()}
    assert ends == {"1": 12, "2": 1, "3": 2, "4": None}


def events_in(folder):
    """Each event's name and entity number. pyacmi does not read events."""
    found = re.findall(r"^0,Event=(\w+)\|(\w+)\|$", (folder / "o.acmi").read_text(), re.MULTILINE)
    return [(name, int(number, 16) - 1 & 0xFFFF) for name, number in found]


def test_damage_is_health_and_only_a_wreck_is_a_kill(tmp_path):
    def state(entity, time, damage, flags=0, **fields):
        appearance, stamp = damage << 3 | flags, wire.stamp_of(time)
        return time, placed(entity, appearance=appearance, stamp=stamp, **fields)

    missile = {"kind": (2, 1, 225, 1, 1, 0, 0)}
    timed = [state(1, time, damage) for time, damage in enumerate((0, 1, 2, 0, 3, 3))]
    timed += [state(2, 6, 1), state(3, 6, 0, **missile), state(4, 6, 3, kind=(4, 2, 0, 0, 0, 0, 0))]
    timed += [state(1, 7, 3, wire.DEACTIVATED), state(2, 7, 1, wire.DEACTIVATED)]
    timed += [state(3, 7, 3, wire.DEACTIVATED, **missile)]
    acmi = written(tmp_path, timed)
    target = next(iter(acmi.objects.values()))
    assert [target.health(time) for time in range(1, 6)] == [0.67, 0.33, 1, 0, 0]
    assert events_in(tmp_path) == [("Destroyed", 1), ("LeftArea", 2)]
    assert len(acmi.removed_objects()) == 3


@pytest.mark.parametrize(("fired_at", "has_parent"), [(19.9, True), (20.1, True), (1, False)])
def test_a_munition_has_the_shooter_of_its_fire_pdu(tmp_path, fired_at, has_parent):
    shots = [(fired_at, warfare.fire(1, 9, wire.HERE, munition)) for munition in (1, 2, (0, 0, 0))]
    states = [(0, placed(1, marking=b"JET")), (20, placed(2, marking=b"AIM"))]
    objects = by_call_sign(written(tmp_path, sorted(states + shots)).objects.values())
    assert objects["AIM"].parent() == (objects["JET"].id if has_parent else None)
    assert objects["JET"].parent() is None


def test_every_missile_in_the_convoy_has_its_helicopter(tmp_path):
    invoke("convert", capture := shared("captures/convoy.pcap"), tmp_path / "o.acmi")
    fires = [data for _, data in wire.read_pcap(capture) if data[2] == 2]
    expected = {int.from_bytes(fire[28:30]): int.from_bytes(fire[16:18]) for fire in fires}
    missiles = [o for o in read_acmi(tmp_path / "o.acmi").objects.values() if "Missile" in o.tags]
    found = {int(o.id, 16) - 1 & 0xFFFF: int(o.parent(), 16) - 1 & 0xFFFF for o in missiles}
    assert found == expected != {}


TAGS = {
    (1, 2, 225, 26, 0): "Air+Rotorcraft",
    (1, 2, 71, 91, 0): "Air+Rotorcraft",
    (1, 2, 225, 85, 0): "Air+FixedWing",
    (1, 3, 0, 82, 0): "Sea+Watercraft",
    (1, 4, 225, 3, 0): "Sea+Watercraft+Submarine",
    (2, 1, 225, 1, 1): "Weapon+Missile",
    (2, 7, 225, 1, 1): "Weapon+Torpedo",
    (2, 9, 225, 1, 14): "Weapon+Bomb",
    (2, 9, 225, 2, 73): "Weapon+Bomb",
    (2, 9, 225, 2, 21): "Weapon+Rocket",
    (2, 9, 225, 2, 14): "Weapon+Projectile+Shell",
    (2, 2, 225, 3, 1): "Weapon",
    (8, 2, 225, 1, 0): "Misc+Decoy+Chaff",
    (8, 2, 222, 2, 0): "Misc+Decoy+Flare",
    # Only their names tell these apart.
    (2, 9, 222, 1, 1): "Weapon+Torpedo",
    (2, 9, 222, 2, 1): "Weapon+Projectile+Shell",
    (2, 9, 222, 2, 2): "Weapon+Bomb",
}


def test_each_class_of_entity_has_its_tags(tmp_path):
    timed = [(0, placed(n, kind=(*kind, 1, 0))) for n, kind in enumerate(TAGS, 1)]
    acmi = written(tmp_path, timed, TypeNames(siso.CURRENT.encode()))
    assert dict(zip(TAGS, [o.tags for o in acmi.objects.values()], strict=True)) == TAGS


def test_a_late_report_does_not_move_the_object_back(tmp_path):
    new, old = (placed(place=(36, -123, 100 * n), stamp=wire.stamp_of(n / 10)) for n in (2, 1))
    (only,) = written(tmp_path, [(0, new), (0.01, old)]).objects.values()
    assert only.altitude() == pytest.approx(200 - sea_level(36, -123), abs=0.011)


@pytest.mark.parametrize("position", [(0, 0, 0), (0, 0, 6.4e6), (1e29, 0, -1e29)])
def test_any_place_that_the_engine_accepts_gives_numbers(tmp_path, position):
    assert len(written(tmp_path, [(0, wire.state(position=position))]).objects) == 1
    assert not re.search(r"nan|inf", (tmp_path / "o.acmi").read_text())
