"""Two sites and a broker in network namespaces, with a 64 kbit/s link that can be cut.

    north --- router --- south, and the broker

The router limits the rate with tc, so the queue builds up outside both hosts, as on a real link.
"""

import contextlib
import subprocess
import time

import pytest
import trustme

from tests.support import wire
from tests.support.broker import Broker
from tests.support.lan import Lans
from tests.support.programs import send
from tests.support.sites import site_settings

BROKER_HOST = "10.2.0.2"
_FIRE, _ENTITY_STATE = 2, 1
_LIMIT = "tbf rate 64kbit burst 1600 latency 400ms"


class RemoteSite:
    """A gateway process in a namespace, with a simulator and a display on its host."""

    def __init__(self, lans, host, lan, address, name, url, tls):
        self._simulator = lans.enter_context(host.socket(lan))
        self._display = lans.inbox(host, lan, 3001)
        settings = site_settings(name, url, f"{address}:3001", tls=tls, max_age=1)
        settings["endpoints"]["lan"]["listen"] = f"{address}:3000"
        self.gateway = lans.gateway(host, **settings)
        self._address, self._site_number = (address, 3000), int(address[-1])
        self.fires_sent, self.fires_received = [], []
        self.state_delays = []  # For each Entity State received: its arrival, and its age in s.

    def send_fires(self, count):
        first, stamp = len(self.fires_sent), wire.stamp_of(time.monotonic())
        shooter = wire.entity_id((self._site_number, 1, 1))
        self.fires_sent += [
            wire.filled(_FIRE, 96, {12: shooter, 30: number.to_bytes(6)}, stamp=stamp)
            for number in range(first, first + count)
        ]
        send(self._address, self.fires_sent[first:], self._simulator)

    def send_state(self, entity):
        state = wire.state((self._site_number, 1, entity), stamp=wire.stamp_of(time.monotonic()))
        send(self._address, [state], self._simulator)

    def read_display(self):
        now = time.monotonic()
        for pdu in self._display.so_far():
            if pdu[2] == _FIRE:
                self.fires_received.append(pdu)
            elif pdu[2] == _ENTITY_STATE:
                age_s = (now - wire.read_state(pdu).seconds + 1800) % 3600 - 1800
                self.state_delays.append((now, age_s))


class ThinLink(Lans):
    """The network. `site` starts a gateway on it."""

    def __enter__(self):
        with contextlib.ExitStack() as on_failure:
            on_failure.push(self)
            self._router = self.host(3, "ab")
            self.hosts = {"north": self.host(1, "a"), "south": self.host(2, "b")}
            self.hosts["north"].run("ip route add default via 10.1.0.3")
            self.hosts["south"].run("ip route add default via 10.2.0.3")
            try:
                for lan in "ab":
                    self._router.run(f"tc qdisc add dev lan{lan} root {_LIMIT}")
            except subprocess.CalledProcessError:
                pytest.skip("needs tc and the kernel's tbf queue")
            self.restore()
            self.broker = self.enter_context(self._start_broker())
            on_failure.pop_all()
        return self

    def _start_broker(self):
        authority, ca, pem = trustme.CA(), str(self.folder / "ca"), str(self.folder / "pem")
        authority.cert_pem.write_to_path(ca)
        authority.issue_cert(BROKER_HOST).private_key_and_cert_chain_pem.write_to_path(pem)
        self._tls = {"ca": ca, "cert": pem}
        tls = {"ca_file": ca, "cert_file": pem, "key_file": pem, "verify": True, "timeout": 10}
        return Broker(self.folder, host=BROKER_HOST, prefix=self.hosts["south"].prefix, tls=tls)

    def site(self, name):
        lan, address = ("a", "10.1.0.1") if name == "north" else ("b", BROKER_HOST)
        return RemoteSite(self, self.hosts[name], lan, address, name, self.broker.url, self._tls)

    def cut(self):
        """Packets vanish, and neither end is told."""
        self._router.run("sysctl -w net.ipv4.ip_forward=0")

    def restore(self):
        self._router.run("sysctl -w net.ipv4.ip_forward=1")
