"""Builds and reads PDUs and captures with `struct` and dpkt, apart from the gateway's own code."""

import struct
from typing import NamedTuple

import dpkt
import numpy as np
from scipy.spatial.transform import Rotation

from tests.support.physics import from_angles, world

HERE = world(36.0, -123.0, 1000.0)
DEACTIVATED, FROZEN = 1 << 23, 1 << 21
ZERO = (0, 0, 0)
AIRCRAFT, TANK = (1, 2, 225, 1, 0, 0, 0), (1, 1, 225, 1, 0, 0, 0)
_STATE = struct.Struct(">3HBB8s8x3f3d3fIB15s3f3fB11sI")


def stamp_of(seconds, absolute=False):
    return (round(seconds % 3600 / 3600 * 2**31) % 2**31) << 1 | absolute


def seconds_of(stamp):
    return (stamp >> 1) * 3600 / 2**31


def pdu(kind, body=b"", *, version=7, exercise=1, stamp=0, status=0, length=None):
    length = 12 + len(body) if length is None else length
    return struct.pack(">4BIHBx", version, exercise, kind, 1, stamp, length, status) + body


def entity_id(entity):
    return struct.pack(">3H", *((1, 1, entity) if isinstance(entity, int) else entity))


def state(
    entity=1,
    position=HERE,
    angles=ZERO,
    velocity=ZERO,
    acceleration=ZERO,
    spin=ZERO,
    *,
    algorithm=4,
    appearance=0,
    force=1,
    kind=AIRCRAFT,
    marking=b"TEST",
    other=b"",
    records=(),
    extension=b"",
    **header,
):
    body = _STATE.pack(
        *struct.unpack(">3H", entity_id(entity)),
        *(force, len(records), struct.pack(">BBH4B", *kind)),
        *(*velocity, *position, *angles, appearance, algorithm, other),
        *(*acceleration, *spin, 1, marking, 0),
    )
    return pdu(1, body + b"".join(records) + extension, **header)


def update(entity=1, position=HERE, angles=ZERO, velocity=ZERO, appearance=0, records=(), **header):
    motion = struct.pack(">xB3f3d3fI", len(records), *velocity, *position, *angles, appearance)
    return pdu(67, entity_id(entity) + motion + b"".join(records), **header)


def part(kind, value, parent=0):
    return struct.pack(">xxHIf4x", parent, kind, value)


def filled(kind, size, fields=(), **header):
    """A PDU of zeros, with bytes put in at offsets."""
    whole = bytearray(pdu(kind, bytes(size - 12), **header))
    for at, value in dict(fields).items():
        whole[at : at + len(value)] = value
    return bytes(whole)


def signal(entity=1, size=36, **header):
    return filled(26, size, {12: entity_id(entity)}, **header)


def attribute(**header):
    return filled(72, 32, {12: b"\0\1\0\1"}, **header)


def is_probe(data):
    return data[2:3] == b"\x16" and b"dis-gateway loop probe" in data


class State(NamedTuple):
    """The fields of an Entity State PDU, decoded without the gateway's code."""

    entity: tuple
    stamp: int
    position: np.ndarray
    angles: np.ndarray
    velocity: np.ndarray
    acceleration: np.ndarray
    spin: np.ndarray
    appearance: int
    algorithm: int
    raw: bytes

    @property
    def attitude(self):
        return from_angles(self.angles)

    @property
    def seconds(self):
        return seconds_of(self.stamp)

    def reckoned(self, dt):
        """Dead-reckons a state as a receiver would, for algorithms 1 to 5."""
        assert self.algorithm <= 5
        dt *= self.algorithm > 1 and not self.appearance & FROZEN
        acceleration = self.acceleration * (self.algorithm in (4, 5))
        turn = Rotation.from_rotvec(self.spin * dt * (self.algorithm in (3, 4)))
        return self.position + self.velocity * dt + acceleration * dt * dt / 2, self.attitude * turn


def floats(data, at, code="f", count=3):
    return np.array(struct.unpack_from(f">{count}{code}", data, at))


def read_state(data):
    assert data[2] == 1
    stamp, appearance = (struct.unpack_from(">I", data, at)[0] for at in (4, 84))
    rates = (floats(data, at) for at in (72, 36, 104, 116))
    entity = struct.unpack_from(">3H", data, 12)
    return State(entity, stamp, floats(data, 48, "d"), *rates, appearance, data[88], data)


def states_in(timed):
    """Decodes pairs of a time and a datagram that starts with an Entity State."""
    return [(time, read_state(data)) for time, data in timed if data[2] == 1]


def udp_frame(payload, port=3000, source="127.0.0.1", source_port=50000):
    udp = dpkt.udp.UDP(sport=source_port, dport=port, ulen=8 + len(payload), data=payload)
    host = bytes(map(int, source.split(".")))
    return dpkt.ethernet.Ethernet(data=dpkt.ip.IP(src=host, dst=b"\x7f\0\0\1", p=17, data=udp))


def write_pcap(path, timed):
    """Each item is a time and a payload, then perhaps a port and a source address."""
    with path.open("wb") as file:
        writer = dpkt.pcap.Writer(file, snaplen=262144)
        for time, *datagram in timed:
            writer.writepkt(bytes(udp_frame(*datagram)), time)
    return path


def read_pcap(path):
    with path.open("rb") as file:
        frames = dpkt.pcap.UniversalReader(file)
        return [(float(t), bytes(dpkt.ethernet.Ethernet(f).data.data.data)) for t, f in frames]
