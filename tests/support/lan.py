"""Hosts and switches made of network namespaces, which only a test's own processes can reach."""

import contextlib
import ctypes
import os
import socket
import struct
import subprocess
import sys
import tempfile
import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.support import wire
from tests.support.programs import Gateway, Inbox, send, wait_until

_NETWORK_NAMESPACE = 0x40000000
NUMBER_OF_LAN = {"a": 1, "b": 2, "c": 3}
BOTH_WAYS = [{"from": "a", "to": "b"}, {"from": "b", "to": "a"}]
ONE_WAY = BOTH_WAYS[:1]
both_transports = pytest.mark.parametrize("transport", ["batched", "portable"])


def everyone_on(lan):
    return f"10.{NUMBER_OF_LAN[lan]}.0.255", 3000


def on_lan(lan, **keys):
    """An endpoint that hears a LAN, and broadcasts to it."""
    to = "{}:{}".format(*everyone_on(lan))
    return {"interface": f"lan{lan}", "listen": "0.0.0.0:3000", "send": to, **keys}


def numbered(count, first=0):
    return [wire.state(number + 1) for number in range(first, first + count)]


class Host:
    """A simulated host, which is a network namespace."""

    def __init__(self, namespace):
        self.namespace, self.prefix = namespace, ["ip", "netns", "exec", namespace]

    def run(self, command):
        subprocess.run([*self.prefix, *command.split()], check=True, capture_output=True)

    def socket(self, lan, bind=None, group=None, family=socket.AF_INET):
        """Opens a socket on this host's interface to a LAN, from a thread in its namespace."""

        def make():
            with open(f"/run/netns/{self.namespace}") as handle:
                assert ctypes.CDLL(None).setns(handle.fileno(), _NETWORK_NAMESPACE) == 0
            sock = socket.socket(family, socket.SOCK_DGRAM)
            for option in (socket.SO_REUSEADDR, socket.SO_BROADCAST):
                sock.setsockopt(socket.SOL_SOCKET, option, 1)
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, f"lan{lan}".encode())
            if bind:
                sock.bind(("", bind))
            if group:
                packed, index = (
                    socket.inet_pton(family, group),
                    struct.pack("i", socket.if_nametoindex(f"lan{lan}")),
                )
                if family == socket.AF_INET:
                    sock.setsockopt(
                        socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, packed + bytes(4) + index
                    )
                else:
                    sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, packed + index)
            return sock

        with ThreadPoolExecutor(1) as thread:
            return thread.submit(make).result()


class Lans(contextlib.ExitStack):
    """LAN a is 10.1.0.0/24, b 10.2.0.0/24 and c 10.3.0.0/24. Host n has address n on each."""

    def __init__(self):
        super().__init__()
        self._name = f"dis-{uuid.uuid4().hex[:8]}"
        try:
            if sys.platform != "linux" or os.geteuid() != 0:
                raise PermissionError
            self._switch = self._namespace("switch")
        except (OSError, subprocess.CalledProcessError):
            pytest.skip("needs Linux, iproute2 and the privilege to make network namespaces")
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        for lan in NUMBER_OF_LAN:
            self._switch.run(f"ip link add {lan}-switch up type bridge mcast_snooping 0")

    def _namespace(self, suffix):
        name = f"{self._name}-{suffix}"
        subprocess.run(["ip", "netns", "add", name], check=True, capture_output=True)
        self.callback(subprocess.run, ["ip", "netns", "delete", name], check=True)
        return Host(name)

    def host(self, number, lans):
        host = self._namespace(number)
        host.run("ip link set lo up")
        for lan in lans:
            self.plug(host, number, lan)
        return host

    def gateway(self, host, **settings):
        return self.enter_context(Gateway(self.folder, prefix=host.prefix, **settings))

    def inbox(self, host, lan, port=3000, **options):
        return self.enter_context(Inbox(sock=host.socket(lan, port, **options)))

    def broadcast(self, host, lan, payloads):
        send(everyone_on(lan), payloads, self.enter_context(host.socket(lan)))

    def plug(self, host, number, lan):
        port, subnet = f"port-{lan}{number}", NUMBER_OF_LAN[lan]
        self._switch.run(f"ip link add {port} type veth peer lan{lan} netns {host.namespace}")
        self._switch.run(f"ip link set {port} master {lan}-switch up")
        host.run(f"ip address add 10.{subnet}.0.{number}/24 broadcast + dev lan{lan}")
        host.run(f"ip address add fd00:{subnet}::{number}/64 dev lan{lan} nodad")
        self.bring_up(host, number, lan)

    def bring_up(self, host, number, lan):
        host.run(f"ip link set lan{lan} up")
        show = [*self._switch.prefix, "bridge", "link", "show", "dev", f"port-{lan}{number}"]
        wait_until(
            lambda: (
                b"state forwarding" in subprocess.run(show, capture_output=True, check=True).stdout
            )
        )
