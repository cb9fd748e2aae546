"""What the benchmark sends, and how it knows that what comes back is right."""

import time

import numpy as np

from gateway.dis import layout, timestamps
from gateway.dis.build import blank_states
from gateway.dis.datagrams import Datagrams
from gateway.dis.pdus import Pdus
from gateway.dis.walker import walk
from tests.support import wire
from tests.support.physics import angle, from_angles, geodetic, world, world_from_ned


def _true_attitude(position, local_angles):
    return world_from_ned(*geodetic(position)[:2]) * from_angles(local_angles)


class Entities:
    """One 144-byte PDU a datagram, in shuffled order. Each carries its serial number."""

    def __init__(self, count, moving=False):
        rng, self._moving = np.random.default_rng(1), moving
        number = rng.permutation(count)
        self.states = states = blank_states(count)
        states["id"] = np.transpose([1 + 0 * number, 1 + number // 50_000, 1 + number % 50_000])
        states["type"], states["force"] = 0x010200E1 << 32, 1 + number % 3
        states["position"] = world(*rng.uniform((35, -124, 0), (37, -121, 9000), (count, 3)).T)
        states["orientation"] = rng.uniform(-1.2, 1.2, (count, 3))
        states["velocity"] = rng.uniform(-100, 100, (count, 3))
        states["angular_velocity"] = rng.uniform(-0.1, 0.1, (count, 3))
        self._opaque, self._began = states.view("V144"), time.monotonic()
        self._row_of = {
            bytes(row[14:18]): n for n, row in enumerate(states.view("u1").reshape(count, -1))
        }

    def batch(self, first, count):
        serial = np.arange(first, first + count)
        states = self._opaque.take(serial, mode="wrap").view(layout.STATE)
        states["capabilities"] = serial
        seconds = time.monotonic() - self._began
        states["timestamp"] = timestamps.relative_stamp(seconds)
        if self._moving:
            states["position"] += states["velocity"].astype(float) * seconds
        return Pdus.of_states(states, 0.0).singly()

    def verify(self, payload, changes):
        found, sent = wire.read_state(payload), self.states[self._row_of[payload[14:18]]]
        assert found.entity[0] == (11 if "ids" in changes and found.entity[1] == 1 else 1)
        position = sent["position"] + sent["velocity"].astype(float) * found.seconds * self._moving
        assert np.linalg.norm(found.position - position) < (20 if self._moving else 1e-9)
        if not self._moving:
            true = (
                _true_attitude(position, sent["orientation"])
                if "frame" in changes
                else from_angles(sent["orientation"])
            )
            assert angle(found.attitude, true) < 1e-5


class Recorded:
    """Real traffic, over and over."""

    def __init__(self, paths):
        each = [[payload for _, payload in wire.read_pcap(path)] for path in paths]
        payloads = [payload for recording in each for payload in recording]
        self._all = Datagrams.of(payloads)
        self.pdus_a_datagram = len(walk(self._all)[0]) / len(payloads)
        self._originals = {self._without_angles(payload): payload for payload in payloads}

    @staticmethod
    def _without_angles(payload):
        return payload[:72] + payload[84:] if payload[2] == 1 else payload

    def batch(self, first, count):
        return self._all.take(np.arange(first, first + count) % len(self._all))

    def verify(self, payload, changes):
        original = self._originals[self._without_angles(payload)]
        if payload[2] == 1 and "frame" in changes:
            sent = wire.read_state(original)
            assert (
                angle(wire.read_state(payload).attitude, _true_attitude(sent.position, sent.angles))
                < 1e-5
            )
