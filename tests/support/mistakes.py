"""Traffic with known frame mistakes, and how the doctor does on it."""

import itertools

import numpy as np
from scipy.spatial.transform import Rotation

from gateway.config.frame import Place
from gateway.config.load import parse_settings
from gateway.dis.datagrams import Datagrams
from gateway.doctor.examine import examine
from gateway.doctor.fix_config import configuration
from gateway.doctor.frames import FRAME_CODES
from gateway.doctor.rates import DERIVE
from gateway.doctor.sample import Sample
from gateway.engine.offline import OfflineRoute
from tests.support import wire
from tests.support.flights import Weave
from tests.support.frames import in_frame
from tests.support.physics import (
    angle,
    from_angles,
    geodetic,
    to_angles,
    true_tumble,
    world,
    world_from_ned,
)

TIMES = np.arange(40) / 2
PLACES = [(-89.5, 40.0), (-60.0, -70.0), (-34.9, 138.5), (0.0, 0.0), (0.3, 179.99), (20.0, 78.0)]
PLACES += [(36.0, -123.0), (52.0, 0.0), (70.0, 25.0), (89.5, -100.0)]
RECORDINGS = ("convoy.pcap", "vehicle-bundled.pcap", "figure-eight.pcap")
HELICOPTER, DEBRIS = (1, 2, 225, 21, 0, 0, 0), (1, 5, 0, 0, 0, 0, 0)
# Metres and degrees: the thresholds of standard dead reckoning.
NOTICED = (1.0, 3.0)

_DEGREES = {"angles": "degrees"}
MISTAKES = [
    {"attitude": "ned"},
    {"attitude": "enu"},
    _DEGREES,
    {"body": "flu"},
    {"vectors": "ned"},
    {"vectors": "enu"},
    {"position": "geodetic", "vectors": "geocentric"},
    {"position": "ned", "vectors": "geocentric"},
    {"attitude": "ned", **_DEGREES},
    {"attitude": "ned", "vectors": "ned"},
    {"attitude": "enu", "vectors": "enu", **_DEGREES},
    {"position": "geodetic", "attitude": "ned"},
    {"position": "geodetic", "attitude": "ned", **_DEGREES},
    {"position": "ned", "attitude": "ned"},
    {"position": "ned", "attitude": "ned", **_DEGREES},
    {"position": "enu", "attitude": "enu"},
]


def diagnose(timed, origin=None, zone=None):
    sample = Sample()
    times, payloads = zip(*timed, strict=True)
    sample.add(Datagrams.of(payloads, times))
    return examine(sample, origin and Place(**origin), zone)


def codes(diagnosis, severity="fault"):
    findings = diagnosis["findings"] + [f for s in diagnosis["senders"] for f in s["findings"]]
    return {finding["code"] for finding in findings if finding["severity"] == severity}


def mended(diagnosis, timed):
    """Corrects the traffic with frames alone, so that it can be compared with the original."""
    text = configuration(diagnosis, "").replace(DERIVE, "")
    route = OfflineRoute(parse_settings(text), "mend")
    times, payloads = zip(*timed, strict=True)
    return [
        data for batch in route.run([Datagrams.of(payloads, times)]) for data in batch.payloads()
    ]


def moving(place, course, speed, attitudes, height=0.0, spins=None, **fields):
    """Returns reports along a straight line, with attitudes that are given against the horizon."""
    horizon = world_from_ned(*place)
    velocity = horizon.apply([speed * np.cos(course), speed * np.sin(course), 0])
    angles, spins = (
        to_angles(horizon * attitudes),
        np.zeros((len(TIMES), 3)) if spins is None else spins,
    )
    return [
        (
            t,
            wire.state(
                1,
                world(*place, height) + velocity * t,
                a,
                velocity,
                spin=s,
                stamp=wire.stamp_of(t),
                **fields,
            ),
        )
        for t, a, s in zip(TIMES, angles, spins, strict=True)
    ]


def _steady(heading, pitch=0.0, roll=0.0):
    return from_angles([[heading, pitch, roll]] * len(TIMES))


def generated():
    """Yields the name and the reports of each case of plainly correct traffic."""
    for number, place in enumerate(PLACES):
        yield f"aircraft at {place}", Weave(*place, heading=number).reports(TIMES)
        course = 1.7 + number * np.pi + 0.15 * number
        yield (
            f"vehicle at {place}",
            moving(place, course, 12, _steady(course, 0.02, -0.03), kind=wire.TANK),
        )


def awkward():
    """Yields the cases of correct traffic that could be mistaken for faulty traffic."""
    rng = np.random.default_rng(1)
    for place, kind in itertools.product(PLACES, (HELICOPTER, wire.AIRCRAFT)):
        heading = rng.uniform(-np.pi, np.pi)
        yield "hovering", moving(place, 0, 0, _steady(heading, 0.08, -0.04), 50, kind=kind)
        yield (
            "sideways",
            moving(place, heading + np.pi / 2, 10, _steady(heading, 0.03, 0.1), 50, kind=kind),
        )
        yield "reversing", moving(place, heading + np.pi, 4, _steady(heading), kind=wire.TANK)
        start, spin = (
            Rotation.from_quat(rng.normal(size=4)),
            rng.normal(size=3) * rng.choice([0.05, 1]),
        )
        attitudes, spins = true_tumble(start, spin, TIMES)
        yield (
            "tumbling",
            moving(
                place,
                heading,
                80,
                attitudes,
                9000,
                spins,
                kind=DEBRIS if kind == HELICOPTER else kind,
            ),
        )


def outcome(timed, mistake):
    """`restored`, `named` without a fix, `missed`, or `wrong` for a fix that does not restore."""
    original, origin = [state for _, state in wire.states_in(timed)], None
    if mistake.get("position") in ("ned", "enu"):
        lat, lon, _ = geodetic(original[0].position)
        origin = {"lat": round(lat, 2), "lon": round(lon, 2)}
    mistaken = in_frame(mistake | ({"origin": origin} if origin else {}), timed)
    diagnosis = diagnose(mistaken, origin)
    if not codes(diagnosis) & set(FRAME_CODES):
        return "missed"
    if diagnosis["senders"][0]["frame"] is None:
        return "named"
    back = list(map(wire.read_state, mended(diagnosis, mistaken)))
    attitudes = (from_angles([state.angles for state in states]) for states in (original, back))
    motion = np.array([[(s.position, s.velocity) for s in states] for states in (original, back)])
    return (
        "restored"
        if angle(*attitudes).max() < 1e-4 and abs(motion[0] - motion[1]).max() < 1e-3
        else "wrong"
    )


def _errors(truth, traffic):
    """The mean metres and degrees by which a receiver is off, two seconds after each report."""
    (place, turn), (true_place, true_turn) = traffic.shown(2.0), truth.shown(2.0)
    off = np.linalg.norm(place - true_place, axis=1), np.degrees(angle(turn, true_turn))
    return np.mean(off, axis=1)


def result(truth, sent, mistake, **given):
    """What became of a mistake in a scene, in a word, and the diagnosis."""
    diagnosis = diagnose(timed := sent.timed(), **given)
    before, faults = _errors(truth, sent), codes(diagnosis)
    if diagnosis["senders"][0]["settings"]:
        states = [wire.read_state(pdu)[2:7] for pdu in mended(diagnosis, timed)]
        after = _errors(truth, type(sent)(*sent[:5], *map(np.array, zip(*states, strict=True))))
        if (after < NOTICED).all():
            return "mended", diagnosis
        return "worse" if (after > before + NOTICED).any() else "wrong fix", diagnosis
    if faults:
        return "named" if str(mistake) in faults else "flagged", diagnosis
    if (before < NOTICED).all():
        return "harmless", diagnosis
    return "unsure" if codes(diagnosis, "undecided") else "silent", diagnosis
