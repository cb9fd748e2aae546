import socket
import time

import pytest

from gateway.dis.datagrams import address_from_text
from gateway.endpoints.udp import syscalls


@pytest.mark.skipif(not syscalls.IS_AVAILABLE, reason="needs Linux")
@pytest.mark.parametrize("count", [3, 100])
def test_a_read_gives_each_datagram_its_own_bytes_time_and_addresses(count):
    def bound():
        sock = socket.socket(type=socket.SOCK_DGRAM)
        sock.bind(("127.0.0.1", 0))
        return sock

    with bound() as sock, bound() as one, bound() as other:
        reader, sent = syscalls.Reader(sock, with_receivers=True), []
        time.sleep(0.05)  # The kernel takes a moment to begin stamping arrivals.
        for number in range(count):
            sender, payload, before = (one, other)[number % 2], bytes(range(number)), time.time()
            sender.sendto(payload, sock.getsockname())
            sent.append((payload, before, address_from_text(*sender.getsockname())))
        read, after = reader.read(utc_offset=1e9), time.time()
        own = address_from_text(*sock.getsockname())
    for datagram, (expected, before, source) in zip(read, sent, strict=True):
        assert (datagram.payload, datagram.sender, datagram.receiver) == (expected, source, own)
        assert before - 1e-6 <= datagram.time + 1e9 <= after
