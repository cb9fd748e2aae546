"""Runs the real commands, and the sockets that talk to them. Everything stays on loopback."""

import contextlib
import json
import queue
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
import urllib.error
import urllib.request
import uuid
from pathlib import Path

import pytest
from click.testing import CliRunner

from gateway.cli.main import cli
from tests.support.wire import is_probe

ROOT = Path(__file__).resolve().parents[2]
GATEWAY = [sys.executable, "-m", "gateway"]
# Generous, since these only end a wait that has already failed.
PATIENCE_S = 30.0
IS_WINDOWS = sys.platform == "win32"
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def invoke(*arguments, status=0):
    """Runs a command in this process, which is much quicker. It must need no signals."""
    result = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.stderr
    return result


def run(*arguments, status=0, prefix=()):
    command = [*prefix, *GATEWAY, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, cwd=ROOT)
    assert done.returncode == status, done.stderr
    return done


def write_config(path, **settings):
    path.write_text(json.dumps(settings))
    return path


def tshark(path, *fields, options=()):
    if not shutil.which("tshark"):
        pytest.skip("needs tshark, which .ci/run installs")
    command = ["tshark", "-n", "-r", path, *options, "-Tfields", *(f"-e{f}" for f in fields)]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return [line.split("\t") for line in lines.splitlines()]


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return result


class Program(contextlib.AbstractContextManager):
    """A command that runs in a process of its own. Its standard error is collected in `log`."""

    def __init__(self, *arguments, prefix=(), **options):
        self._break = Path(tempfile.gettempdir(), f"break-{uuid.uuid4().hex}")
        breakable = [sys.executable, "-m", "tests.support.breakable", self._break]
        command = [*prefix, *(breakable if IS_WINDOWS else GATEWAY), *map(str, arguments)]
        options = {"stdout": subprocess.PIPE, "stdin": subprocess.DEVNULL, "cwd": ROOT} | options
        self.process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options)
        self.lines, self._seen = [], 0
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        for line in self.process.stderr:
            self.lines.append(line)

    @property
    def log(self):
        return "".join(self.lines)

    def expect(self, pattern):
        """Waits for a log line after the last one expected."""

        def found():
            is_running = self._reader.is_alive()
            for number, line in enumerate(self.lines[self._seen :], self._seen):
                if match := re.search(pattern, line):
                    self._seen = number + 1
                    return match
            assert is_running, self.log

        return wait_until(found)

    def stop(self, number=signal.SIGTERM, status=0):
        if IS_WINDOWS:
            self._break.touch()
        else:
            self.process.send_signal(number)
        assert self.process.wait(PATIENCE_S) == status, self.log
        self._reader.join()

    def __exit__(self, *exception):
        self.process.kill()
        self.process.wait()
        self._reader.join()
        for pipe in filter(None, (self.process.stdout, self.process.stderr)):
            pipe.close()


class Gateway(Program):
    """The daemon, with JSON logs, once it is ready."""

    def __init__(self, folder, prefix=(), env=None, **settings):
        self.config = write_config(
            folder / f"gateway-{id(self)}.yaml", log={"format": "json"}, **settings
        )
        super().__init__("run", self.config, prefix=prefix, env=env)
        try:
            self.expect("ready, on the")
        except BaseException:
            self.__exit__()
            raise

    def address(self, endpoint="a"):
        host, port = re.findall(
            rf"endpoint {endpoint}: listening on \[?([^ \]]+)\]?:(\d+)", self.log
        )[-1]
        return host, int(port)

    @property
    def url(self):
        return re.findall(r"monitor at (http://[^\s\"]+)/", self.log)[-1]

    def reload(self, **settings):
        if IS_WINDOWS:
            pytest.skip("needs SIGHUP")
        write_config(self.config, log={"format": "json"}, **settings)
        self.process.send_signal(signal.SIGHUP)
        return self.expect("reloaded|stays in force")[0] == "reloaded"

    def stop(self, number=signal.SIGTERM):
        """Returns the final counters."""
        super().stop(number)
        assert "Traceback" not in self.log, self.log
        return json.loads(next(each for each in self.lines if '"stopped: ' in each))["status"]

    def __exit__(self, *exception):
        super().__exit__(*exception)
        print(self.log)  # pytest shows it when the test has failed.


class Inbox(contextlib.AbstractContextManager):
    """Collects the datagrams that come to a socket. Loop probes are kept apart, in `probes`."""

    def __init__(self, host="127.0.0.1", port=0, sock=None):
        self.sock = sock or socket.socket(
            socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM
        )
        if not sock:
            self.sock.bind((host, port))
        with contextlib.suppress(OSError):
            self.sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        self.port = self.sock.getsockname()[1]
        self.address = f"[{host}]:{self.port}" if ":" in host else f"{host}:{self.port}"
        self.sock.settimeout(0.05)
        self._queue, self._open = queue.Queue(), True
        self.senders, self.probes, self._seen = set(), [], set()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        while self._open:
            with contextlib.suppress(TimeoutError):
                data, sender = self.sock.recvfrom(65536)
                self.senders.add(sender[:2])
                if self._is_probe(data):
                    self.probes.append(data)
                else:
                    self._seen.add(hash(data))
                    self._queue.put((time.monotonic(), data))

    def _is_probe(self, data):
        """The second kind of probe is a copy of an earlier PDU, with a mark in its padding."""
        unmarked = data[:11] + b"\0" + data[12:]
        return is_probe(data) or (unmarked != data and hash(unmarked) in self._seen)

    def take_timed(self, count):
        return [self._queue.get(timeout=PATIENCE_S) for _ in range(count)]

    def take(self, count):
        return [data for _, data in self.take_timed(count)]

    def next_within(self, seconds):
        with contextlib.suppress(queue.Empty):
            return self._queue.get(timeout=seconds)[1]

    def so_far(self):
        return self.take(self._queue.qsize())

    def rest(self, quiet_s=0.3):
        """Returns all that arrives until the socket falls quiet, up to a limit."""
        found = []
        with contextlib.suppress(queue.Empty):
            while len(found) < 100_000:
                found.append(self._queue.get(timeout=quiet_s)[1])
        return found

    def __exit__(self, *exception):
        self._open = False
        self._reader.join()
        self.sock.close()


def send(address, payloads, sock=None):
    family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
    with contextlib.nullcontext(sock) if sock else socket.socket(family, socket.SOCK_DGRAM) as out:
        for number, payload in enumerate(payloads):
            out.sendto(payload, address)
            if number % 50 == 49:  # Small socket buffers must be enough.
                time.sleep(0.005)


def free_port(kind=socket.SOCK_DGRAM):
    with socket.socket(socket.AF_INET, kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def relay(to, source=None, **route):
    """The settings of one route, called r, from a free loopback port."""
    endpoints = {"a": {"listen": "127.0.0.1:0", **(source or {})}, "b": {"send": to}}
    return {"endpoints": endpoints, "routes": [{"name": "r", "from": "a", "to": "b", **route}]}


def fetch(url, **headers):
    """Returns the status, body and headers of a GET request."""
    try:
        reply = DIRECT.open(urllib.request.Request(url, headers=headers), timeout=PATIENCE_S)
    except urllib.error.HTTPError as refusal:
        reply = refusal
    with reply:
        return reply.status, reply.read().decode(errors="replace"), reply.headers
