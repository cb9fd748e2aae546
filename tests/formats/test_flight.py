"""Native FDM packets to Entity State, against JSBSim's own properties."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gateway.formats import fdm
from gateway.formats.flight import Flight
from tests.support import wire
from tests.support.fdm import FOOT_M, jsbsim_flight, packet
from tests.support.frames import sea_level
from tests.support.physics import angle, from_angles, geodetic, to_angles, world_from_ned
from tests.support.rig import Rig

TIMEOUT_S = 12.0


def report(flight, data, now):
    return wire.read_state(flight.report(fdm.read_motion(data, above_sea_level=False), now))


def flown(jitter_s):
    flight, frames = Flight(wire.state()), jsbsim_flight()
    times = column(frames, "time") + np.random.default_rng(2).uniform(0, jitter_s, len(frames))
    return frames, times, [report(flight, f.packet, t) for f, t in zip(frames, times, strict=True)]


def column(rows, name):
    return np.array([getattr(row, name) for row in rows])


def worst(found, expected):
    return np.linalg.norm(found - expected, axis=1).max()


def test_a_jsbsim_flight_agrees_with_its_own_properties():
    frames, _, states = flown(0.0)
    assert np.ptp(column(frames, "attitude")[:, 2]) > math.radians(90)
    horizon = world_from_ned(*column(frames, "place").T)
    velocity = horizon.apply(column(frames, "velocity") * FOOT_M)
    attitude = horizon * from_angles(column(frames, "attitude"))
    errors = (
        worst(column(states, "position"), column(frames, "position") * FOOT_M),
        angle(from_angles(column(states, "angles")), attitude).max(),
        worst(column(states, "velocity"), velocity),
        worst(column(states, "spin"), column(frames, "spin")),
    )
    assert np.less(errors, (0.01, 1e-5, 0.01, 1e-5)).all(), errors


@pytest.mark.parametrize(("jitter_s", "furthest_m"), [(0.0, 1.01), (0.01, 1.25)])
def test_thin_sends_little_and_a_receiver_follows_the_turns(jitter_s, furthest_m):
    frames, times, states = flown(jitter_s)
    rig, misses, sent = Rig(emit={"mode": "thin"}), [], []
    for frame, time, state in zip(frames, times, states, strict=True):
        sent += [(frame.time, wire.read_state(data)) for data in rig.send(state.raw, at=time)]
        then, last = sent[-1]
        dt = frame.time - then
        position = last.position + last.velocity * dt + last.acceleration * dt * dt / 2
        misses.append(math.dist(position, frame.position * FOOT_M))
    assert len(rig.sent) < len(frames) / 50
    assert max(misses) < furthest_m


@pytest.mark.parametrize("version", [24, 25])
def test_flightgear_heights_are_above_sea_level(version):
    motion = fdm.read_motion(packet(version, lat=-33.9, lon=151.2), above_sea_level=True)
    lat, lon, height = geodetic(motion.position)
    assert (lat, lon) == pytest.approx((-33.9, 151.2), abs=1e-9)
    assert height == pytest.approx(1000 + sea_level(lat, lon), abs=0.01)


@pytest.mark.parametrize(
    ("data", "reason", "words"),
    [
        (b"", "fdm_version", "0 bytes with no native FDM version"),
        (packet()[:-1], "fdm_size", "407 bytes with version 24"),
        ((23).to_bytes(4) + packet()[4:], "fdm_version", "version 23"),
        ((24).to_bytes(4, "little") + packet()[4:], "fdm_version", "little-endian"),
        (packet(psi_rad=math.nan), "non_finite", "not finite"),
        (packet(alt_m=1e300), "non_finite", "absurd"),
        (packet(lat_rad=36.0), "non_finite", "radians"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_packet_says_what_is_wrong(data, reason, words):
    with pytest.raises(fdm.BadPacket, match=words) as caught:
        fdm.read_motion(data, above_sea_level=True)
    assert caught.value.reason == reason


def northward(seconds, speed=100.0):
    return packet(lat=36 + speed * seconds / 110_976, v_north_ft_per_s=speed / FOOT_M)


def test_a_pause_is_frozen_and_the_flight_resumes_without_a_jolt():
    flight = Flight(wire.state())
    flown_s = [*range(10), *[9] * 50, *range(10, 20)]
    states = [report(flight, northward(n / 50), at / 50) for at, n in enumerate(flown_s)]
    frozen = [bool(state.appearance & wire.FROZEN) for state in states]
    assert (any(frozen[:12]), all(frozen[15:60]), any(frozen[60:])) == (False, True, False)
    assert not states[59].velocity.any()
    assert np.abs(column(states, "acceleration")).max() < 0.01
    assert (np.diff(column(states, "seconds")) >= 0).all()


def euler_rates(attitude, spin):
    (_, pitch, roll), (p, q, r) = to_angles(attitude), spin
    heading_rate = (q * math.sin(roll) + r * math.cos(roll)) / math.cos(pitch)
    return p + heading_rate * math.sin(pitch), q * math.cos(roll) - r * math.sin(roll), heading_rate


def yasim_rates(attitude, spin):
    """The body roll rate, and the rotation about the level pitch axis and about the vertical."""
    return spin[0], euler_rates(attitude, spin)[1], attitude.apply(spin)[2]


def rotating(rates_of, spin_deg_s, speed, jitter_s=0.0, jump_at=math.inf):
    """The angular velocities sent for 3 s of steady rotation at 60 Hz, in degrees a second."""
    flight, spin, times = Flight(wire.state()), np.radians(spin_deg_s), np.arange(180) / 60
    arrivals = times + np.random.default_rng(3).uniform(0, jitter_s, len(times))
    found = []
    for time, arrival in zip(times, arrivals, strict=True):
        start = from_angles((40 + 5 * (time >= jump_at), 30, 0), degrees=True)
        attitude = start * Rotation.from_rotvec(spin * time)
        values = [*to_angles(attitude)[::-1], *rates_of(attitude, spin)]
        data = northward(time, speed)
        angles, rates = (np.array(each, ">f4").tobytes() for each in (values[:3], values[3:]))
        data = data[:36] + angles + data[48:56] + rates + data[68:]
        found.append(report(flight, data, arrival).spin)
    return np.degrees(found)


@pytest.mark.parametrize("rates_of", [yasim_rates, lambda *_: (0, 0, 0)], ids=["yasim", "none"])
@pytest.mark.parametrize("spin", [(90, 0, 0), (-40, 10, 3)])
def test_rates_that_disagree_with_the_attitudes_give_way_to_them(rates_of, spin):
    assert worst(rotating(rates_of, spin, speed=100, jitter_s=0.01)[2:], spin) < 1


def test_a_hovering_yasim_helicopter_is_timed_by_its_arrivals():
    assert worst(rotating(yasim_rates, (30, 0, 0), speed=0, jitter_s=0.005)[25:], (30, 0, 0)) < 1


@pytest.mark.parametrize("speed", [0, 100])
def test_true_euler_rates_are_kept_through_jitter_and_a_jump_in_attitude(speed):
    found = rotating(euler_rates, (-40, 10, 3), speed, jitter_s=0.01, jump_at=1.0)
    assert worst(found, (-40, 10, 3)) < 1e-4


def test_a_short_stall_does_not_bend_the_timestamps():
    flight, times = Flight(wire.state()), np.arange(100) / 50
    arrivals = np.where((times > 1) & (times < 1.18), 1.18, times)
    states = [report(flight, northward(t), at) for t, at in zip(times, arrivals, strict=True)]
    assert np.abs(column(states, "seconds") - times).max() < 0.005


def test_a_parked_aircraft_is_not_frozen():
    flight = Flight(wire.state())
    assert [report(flight, packet(), now).appearance for now in range(3)] == [0, 0, 0]


def test_a_reset_makes_no_acceleration():
    flight = Flight(wire.state())
    for step in range(10):
        report(flight, northward(step / 50), step / 50)
    assert not report(flight, northward(100, speed=200), 0.2).acceleration.any()


def test_silence_freezes_and_then_ends_it_until_the_next_packet():
    flight = Flight(wire.state())
    assert flight.tick(0.0, TIMEOUT_S) is None
    report(flight, northward(0), 0.5)
    said = {now: flight.tick(now, TIMEOUT_S) for now in range(1, 30)}
    flags = {now: wire.read_state(data).appearance for now, data in said.items() if data}
    assert flags == {2: wire.FROZEN, 7: wire.FROZEN, 12: wire.FROZEN, 13: wire.DEACTIVATED}
    assert report(flight, northward(0), 30.0).appearance == 0
