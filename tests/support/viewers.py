"""Stand-ins for Tacview and TAK, which read with pyacmi and takproto."""

import contextlib
import socket

from pyacmi import Acmi
from takproto.functions import xml2message

from tests.support import wire
from tests.support.physics import from_angles, to_angles, world, world_from_ned
from tests.support.programs import PATIENCE_S

PROTOCOL = b"XtraLib.Stream.0\nTacview.RealTimeTelemetry.0\n"
HANDSHAKE = PROTOCOL + b"a test\n0\0"


def placed(entity=1, place=(36, -123, 1000), attitude=(0, 0, 0), ned=(0, 0, 0), **fields):
    """An Entity State from degrees, a height above the ellipsoid and a local velocity."""
    horizon = world_from_ned(*place[:2])
    angles = to_angles(horizon * from_angles(attitude, degrees=True))
    return wire.state(entity, world(*place), angles, horizon.apply(ned), **fields)


def read_acmi(path):
    (acmi := Acmi()).load_acmi(str(path))
    return acmi


def by_call_sign(objects):
    return {each.call_sign(): each for each in objects}


def read_cot(datagram):
    return xml2message(datagram).cotEvent


class TacviewClient(contextlib.AbstractContextManager):
    """Stands in for Tacview: it connects, sends a handshake, and keeps what it hears."""

    def __init__(self, address, says=HANDSHAKE, source="127.0.0.1"):
        self.sock = socket.create_connection(address, PATIENCE_S, (source, 0))
        self.heard = b""
        self.say(says)

    def say(self, data):
        with contextlib.suppress(ConnectionError):
            self.sock.sendall(data)

    def _hear(self):
        try:
            data = self.sock.recv(1 << 20)
        except ConnectionError:
            data = b""
        self.heard += data
        return data

    def until(self, text):
        while text not in self.heard or not self.heard.endswith(b"\n"):
            assert self._hear(), self.heard[-300:]

    def until_closed(self):
        while self._hear():
            pass
        return self.heard

    def acmi(self, folder):
        greeting, stream = self.heard.split(b"\0")
        assert greeting == PROTOCOL + b"dis-gateway\n"
        (folder / "stream.acmi").write_bytes(stream)
        return read_acmi(folder / "stream.acmi")

    def __exit__(self, *exception):
        self.sock.close()
