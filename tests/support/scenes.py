"""Seeded minutes of correct traffic from one sender, and the mistakes that it might make."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from tests.support import courses, flown, wire
from tests.support.courses import GRAVITY_M_S2, RATE_HZ, TIMES
from tests.support.frames import ANGLES, XYZ, Local
from tests.support.physics import angle, from_angles, geodetic, to_angles, world_from_ned

_MADE = {"ship": courses.ship, "car": courses.car, "drone": courses.drone}
MODELS = [*_MADE, *_MADE, *flown.AIRCRAFT, *flown.SCRIPTED]


class Traffic(NamedTuple):
    """The reports of one sender, with a row for each in the order of arrival."""

    arrival: np.ndarray
    time: np.ndarray
    entity: np.ndarray
    kind: np.ndarray
    algorithm: np.ndarray
    position: np.ndarray
    angles: np.ndarray
    velocity: np.ndarray
    acceleration: np.ndarray
    spin: np.ndarray

    @property
    def attitude(self):
        return from_angles(self.angles)

    @property
    def horizon(self):
        return world_from_ned(*geodetic(self.position)[:2])

    @property
    def in_body(self):
        return self.algorithm[0] > 5

    def timed(self):
        return [
            (
                arrival,
                wire.state(
                    entity, *values, algorithm=algorithm, kind=kind, stamp=wire.stamp_of(time)
                ),
            )
            for arrival, time, entity, kind, algorithm, *values in zip(
                *(column.tolist() for column in self), strict=True
            )
        ]

    def shown(self, seconds):
        """Returns a receiver's positions and attitudes, some time after each report."""
        moved = self.velocity * seconds
        moved += self.acceleration * seconds**2 / 2 * np.isin(self.algorithm, (4, 5, 8, 9))[:, None]
        turn = Rotation.from_rotvec(
            self.spin * seconds * np.isin(self.algorithm, (3, 4, 7, 8))[:, None]
        )
        return self.position + (
            self.attitude.apply(moved) if self.in_body else moved
        ), self.attitude * turn


def _over_threshold(course, algorithm):
    """The instants at which a receiver would be 1 m or 3 degrees off, or 5 s have passed."""
    rows = [0]
    while (last := rows[-1]) < len(TIMES) - 1:
        ahead = np.arange(last + 1, min(last + 5 * RATE_HZ + 1, len(TIMES)))
        dt = (TIMES[ahead] - TIMES[last])[:, None]
        place = course.position[last] + course.velocity[last] * dt
        place += course.acceleration[last] * dt**2 / 2 * (algorithm in (4, 5, 8))
        turned = course.attitude[last] * Rotation.from_rotvec(
            course.spin[last] * dt * (algorithm in (3, 4, 8))
        )
        is_off = np.linalg.norm(place - course.position[ahead], axis=1) > 1
        is_off |= angle(turned, course.attitude[ahead]) > np.radians(3)
        rows.append(ahead[is_off.argmax() if is_off.any() else -1])
    return np.array(rows)


def sampled(models, rng, algorithm, step, scatter=3.0, half=0):
    """Reports every `step` instants, or at the thresholds if that is 0, over a poor network."""
    lat, lon = np.degrees(np.arcsin(rng.uniform(-1, 1))) * 0.99, rng.uniform(-180, 180)
    heading, jitter_s = rng.uniform(0, 7), rng.choice([0, 0.02, 0.08])
    loss, parts = rng.choice([0, 0.05, 0.15]), []
    for entity, name in enumerate(models, 1):
        number = 2 * int(rng.integers(3)) + half
        course = _MADE[name](rng) if name in _MADE else flown.flight(str(name), number)
        place = np.array([lat, lon]) + rng.uniform(-0.03, 0.03, 2)
        course = course.moved(*place, heading + scatter * rng.normal())
        rows = (
            np.arange(rng.integers(step), len(TIMES), step)
            if step
            else _over_threshold(course, algorithm)
        )
        rows = rows[rng.random(len(rows)) >= loss]
        attitude, ones = course.attitude[rows], np.ones(len(rows), int)
        rates = [course.velocity[rows], course.acceleration[rows] * (algorithm in (4, 5, 8))]
        rates = [attitude.inv().apply(each) for each in rates] if algorithm == 8 else rates
        times = TIMES[rows] + rng.uniform(0, jitter_s, len(rows)), TIMES[rows]
        labels = ones * entity, np.outer(ones, course.kind), ones * algorithm
        spin = course.spin[rows] * (algorithm in (3, 4, 8))
        parts.append((*times, *labels, course.position[rows], to_angles(attitude), *rates, spin))
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    return Traffic(*(column[columns[0].argsort()] for column in columns))


def scene(seed, models=MODELS):
    """Returns a scene's name and its traffic. Odd and even seeds share no flight."""
    rng = np.random.default_rng([16, seed])
    grouping, model = rng.choice(["one", "like", "mixed"]), rng.choice(models)
    chosen = {"one": [model], "like": [model] * 6, "mixed": rng.choice(models, 5)}[grouping]
    algorithm, step = (
        rng.choice([4, 4, 4, 4, 2, 3, 5, 8]),
        rng.choice([0, 0, 0, 4, 10, 20, 40, 100]),
    )
    scatter = rng.choice([0, 3]) if grouping == "like" else 3
    pace = f"{RATE_HZ / step:g} Hz" if step else "thresholds"
    name = (
        f"{seed}: {grouping} {model if grouping != 'mixed' else ''}, algorithm {algorithm}, {pace}"
    )
    return name, sampled(chosen, rng, algorithm, step, scatter, seed % 2)


def surroundings(traffic):
    """The origin and the zone that the sender would use."""
    lat, lon, _ = geodetic(traffic.position[0])
    zone = f"{int((lon + 180) // 6) + 1}{'N' if lat > 0 else 'S'}"
    return {"origin": {"lat": round(lat, 1), "lon": round(lon, 1)}, "zone": zone}


def needs(frame, traffic):
    key = {"ned": "origin", "enu": "origin", "utm": "zone"}.get(frame.get("position"))
    return {key: surroundings(traffic)[key]} if key else {}


def sent_in(frame, traffic):
    local = Local(frame | needs(frame, traffic), traffic.position)
    vector = local.body_vector if traffic.in_body else local.world_vector
    return traffic._replace(
        position=local.position,
        angles=local.angles(traffic.angles),
        velocity=vector(traffic.velocity, "velocity"),
        acceleration=vector(traffic.acceleration, "acceleration"),
        spin=local.spin(traffic.spin),
    )


_NED, _DEGREES = {"attitude": "ned"}, {"angles": "degrees"}
_GEODETIC, _LOCAL = {"position": "geodetic", **_NED}, {"position": "ned", **_NED}
_LEFT_HANDED = ["x", "y", "-z"]
UNREAL = _LOCAL | _DEGREES | {"lengths": "centimetres"}
UNREAL |= {"position_fields": _LEFT_HANDED, "body_fields": _LEFT_HANDED}
UNITY = {"position": "enu", "position_fields": ["x", "z", "y"], **_NED, **_DEGREES}
UNITY |= {"angle_fields": ["theta", "-psi", "-phi"], "body_fields": ["z", "x", "-y"]}
FRAMES = [
    {"lengths": "feet"},
    {"lengths": "centimetres"},
    {"speeds": "knots"},
    {"nose": 90},
    {"nose": 180},
    {"nose": -90, **_NED},
    {"angle_fields": ["phi", "theta", "psi"]},
    {"angle_fields": ["psi", "-theta", "phi"]},
    {"angle_fields": ["phi", "theta", "psi"], **_NED, **_DEGREES},
    {"angle_fields": ["-psi", "theta", "phi"], **_NED},
    {"angle_fields": ["psi", "theta", "-phi"], **_NED},
    {"position_fields": ["y", "x", "z"]},
    {"position_fields": ["x", "z", "-y"]},
    _GEODETIC | {"position_fields": ["y", "x", "z"]},
    _GEODETIC | _DEGREES | {"lengths": "feet", "speeds": "knots"},
    _GEODETIC | {"lengths": "feet"},
    _LOCAL | {"lengths": "feet"},
    _LOCAL | {"position_fields": _LEFT_HANDED},
    {"position": "utm", **_NED},
    {"position": "utm", "attitude": "enu", "vectors": "enu", **_DEGREES},
    UNREAL,
    UNITY,
]


def any_frame(rng):
    """A plain frame with two departures drawn at random."""

    def order(names):
        return [rng.choice(["", "", "-"]) + name for name in rng.permutation(names)]

    departures = [
        {"lengths": rng.choice(["feet", "centimetres"])},
        {"speeds": "knots"},
        {"nose": rng.choice([90, 180, -90])},
        {"angle_fields": order(ANGLES)},
        {"position_fields": order(XYZ)},
        _DEGREES,
    ]
    first, second = rng.choice(departures, 2, replace=False)
    return rng.choice([{}, _NED, _GEODETIC, _LOCAL, {"position": "utm", **_NED}]) | first | second


def _turned_rates(traffic, turn):
    return traffic._replace(
        velocity=turn.apply(traffic.velocity), acceleration=turn.apply(traffic.acceleration)
    )


def _on_a_sphere(traffic):
    height = geodetic(traffic.position)[2]
    return traffic._replace(
        position=traffic.horizon.apply(np.outer(6_371_000 + height, [0, 0, -1]))
    )


def _with_gravity(traffic):
    up = traffic.horizon.apply([0, 0, -GRAVITY_M_S2])
    up = traffic.attitude.inv().apply(up) if traffic.in_body else up
    return traffic._replace(acceleration=traffic.acceleration + up)


def _in_radians(traffic):
    sent = sent_in(_GEODETIC, traffic)
    return sent._replace(position=sent.position * [np.pi / 180, np.pi / 180, 1])


def _from_east(traffic):
    sent = sent_in(_NED, traffic)
    return sent._replace(angles=sent.angles * [-1, 1, 1] + [np.pi / 2, 0, 0])


def little_endian(timed):
    def reverse(pdu):
        out = bytearray(pdu)
        for at, code, count in ((36, "f4", 3), (48, "f8", 3), (72, "f4", 3), (104, "f4", 6)):
            swapped = np.frombuffer(pdu, code, count, at).byteswap().tobytes()
            out[at : at + len(swapped)] = swapped
        return bytes(out)

    return [(time, reverse(pdu)) for time, pdu in timed]


# The mistakes that only the sender can correct, by the code of their finding.
NAMED = {
    "velocity_body_axes": lambda t: (
        t._replace(algorithm=t.algorithm - 4) if t.in_body else _turned_rates(t, t.attitude.inv())
    ),
    "velocity_world_axes": lambda t: (
        _turned_rates(t, t.attitude) if t.in_body else t._replace(algorithm=t.algorithm + 4)
    ),
    "gravity_in_acceleration": _with_gravity,
    "spherical_earth": _on_a_sphere,
    "position_radians": _in_radians,
    "velocity_scale": lambda t: t._replace(velocity=t.velocity * 3.6),
    "acceleration_scale": lambda t: t._replace(acceleration=t.acceleration / 0.3048),
    "angular_velocity_units": lambda t: t._replace(spin=np.degrees(t.spin)),
    "angular_velocity_world_axes": lambda t: t._replace(spin=t.attitude.apply(t.spin)),
}
# The mistakes that the doctor does not look for.
UNLISTED = {
    "inverse rotation": lambda t: t._replace(angles=to_angles(t.attitude.inv())),
    "turns in the order x, y, z": lambda t: t._replace(angles=t.attitude.as_euler("XYZ")[:, ::-1]),
    "quaternion for angles": lambda t: t._replace(angles=t.attitude.as_quat()[:, :3]),
    "angles in mils": lambda t: t._replace(angles=t.angles * 3200 / np.pi),
    "angles never set": lambda t: t._replace(angles=0 * t.angles),
    "heading from east": _from_east,
    "nose at 45 degrees": lambda t: sent_in({"nose": 45}, t),
    "kilometres": lambda t: t._replace(position=t.position / 1000),
    "inertial velocity": lambda t: t._replace(
        velocity=t.velocity + np.cross([0, 0, 7.292e-5], t.position)
    ),
    "noisy positions": lambda t: t._replace(
        position=t.position + np.random.default_rng(1).normal(size=t.position.shape) * 40
    ),
}
