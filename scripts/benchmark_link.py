"""Measures two gateways and a broker on loopback: python -m scripts.benchmark_link

Linux only: it reads /proc, and runs `ss`.
"""

import contextlib
import os
import re
import socket
import struct
import subprocess
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import click
import numpy as np
import trustme

from tests.support import wire
from tests.support.broker import Broker
from tests.support.programs import Gateway
from tests.support.sites import site_settings

ENTITIES = 1000
# The time of sending goes where dead reckoning's other parameters are unused.
SENT, SENT_AT = struct.Struct(">d"), 96


def offer(address, rate, seconds):
    """Sends Entity States at `rate`, one in each datagram. Returns how many it sent."""
    states = [bytearray(wire.state(n)) for n in range(ENTITIES)]
    total, count, began = int(rate * seconds), 0, time.monotonic()
    with socket.socket(type=socket.SOCK_DGRAM) as out:
        out.connect(address)
        while count < total:
            time.sleep(0.001 - (time.monotonic() - began) % 0.001)
            due = min(int((time.monotonic() - began) * rate), total)
            for number in range(count, due):
                state = states[number % ENTITIES]
                state[4:8] = wire.stamp_of(1 + number / rate).to_bytes(4)
                SENT.pack_into(state, SENT_AT, time.monotonic())
                out.send(state)
            count = due
    return total


def trial(display, address, rate, seconds):
    """Returns how many PDUs were lost, and the milliseconds that each of the others took."""
    delays = []
    with ProcessPoolExecutor(1) as pool:
        offered = pool.submit(offer, address, rate, seconds)
        with contextlib.suppress(TimeoutError):
            while True:
                data = display.recv(2048)
                delays.append(time.monotonic() - SENT.unpack_from(data, SENT_AT)[0])
        return offered.result() - len(delays), 1000 * np.array(delays)


def cpu_s(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def bytes_to(broker):
    """Returns the TCP payload bytes on the busiest connection, which is the sender's."""
    sockets = subprocess.check_output(["ss", "-Htin", "dst", f"127.0.0.1:{broker.port}"], text=True)
    return max(map(int, re.findall(r"bytes_acked:(\d+)", sockets)))


def measure(folder, display, rate, seconds):
    ca, hub = trustme.CA(), folder / "hub.pem"
    ca.cert_pem.write_to_path(folder / "ca.pem")
    ca.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(hub)
    link = {"tls": {"ca": str(folder / "ca.pem")}, "max_age": 1}
    to = f"127.0.0.1:{display.getsockname()[1]}"
    with (
        contextlib.redirect_stdout(None),  # The gateways print their logs as they end.
        Broker(folder, tls={"cert_file": str(hub), "key_file": str(hub)}) as broker,
        Gateway(folder, **site_settings("north", broker.url, to, **link)) as north,
        Gateway(folder, **site_settings("south", broker.url, to, **link)) as south,
    ):
        south.expect("hears site north")
        time.sleep(1)
        processes = north.process, broker.process, south.process
        cpu_before, bytes_before = np.array([*map(cpu_s, processes)]), bytes_to(broker)
        lost, delays = trial(display, north.address("lan"), rate, seconds)
        cpu_us = ([*map(cpu_s, processes)] - cpu_before) * 1e6 / (rate * seconds)
        size = (bytes_to(broker) - bytes_before) / (rate * seconds)
    direct = trial(display, display.getsockname(), rate, min(seconds, 2))[1]
    median, tail = np.percentile(delays, [50, 99]) - np.median(direct)
    cpu = ", ".join(f"{each:.1f}" for each in cpu_us)
    print(f"| {rate:,} | {lost:,} | {median:.2f} | {tail:.1f} | {size:.0f} | {cpu} |", flush=True)


@click.command(help=__doc__)
@click.argument("rates", nargs=-1, type=click.IntRange(1, 200_000))
@click.option("--seconds", default=10, type=click.IntRange(1, 60))
def main(rates, seconds):
    print("| PDU/s | Lost | Added ms: median | 99% | Bytes a PDU | CPU µs: north, broker, south |")
    with tempfile.TemporaryDirectory() as folder, socket.socket(type=socket.SOCK_DGRAM) as display:
        display.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 8 << 20)
        display.bind(("127.0.0.1", 0))
        display.settimeout(2)
        for rate in rates or (1000, 30_000):
            measure(Path(folder), display, rate, seconds)


if __name__ == "__main__":
    main()
