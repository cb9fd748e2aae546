"""Starts each relay on a processor of its own, and reads what it uses."""

import contextlib
import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from tests.support.programs import ROOT, Gateway, Program, free_port, relay

PROCESSORS = sorted(os.sched_getaffinity(0))
NED = {"frame": {"attitude": "ned"}}
RENAME = {"ids": {"1:1": "11:1"}}
MONITOR = {"monitor": {"listen": "127.0.0.1:0"}}
ORDINARY, PLAIN, C_RELAY, TEXTBOOK = "ordinary route", "plain route", "C relay", "textbook relay"
BASELINE = "ordinary route on the baseline"


class _QuietGateway(Gateway):
    """Keeps its log out of the table."""

    __exit__ = Program.__exit__


def cpu_s(pid):
    return (
        sum(int(f.read_text().split()[0]) for f in Path(f"/proc/{pid}/task").glob("*/schedstat"))
        / 1e9
    )


def user_and_kernel_s(pid):
    ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return [int(each) / os.sysconf("SC_CLK_TCK") for each in ticks]


def stolen_s():
    """The time for which a virtual machine's host has kept the relays' processor from it."""
    lines = Path("/proc/stat").read_text().splitlines()
    ticks = next(line for line in lines if line.startswith(f"cpu{PROCESSORS[-1]} ")).split()[8]
    return int(ticks) / os.sysconf("SC_CLK_TCK")


def resident_bytes(pid):
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def run_in(checkout):
    """The prefix that makes `python -m gateway` run the code of a certain checkout."""
    return "env", "-C", str(checkout), f"PYTHONPATH={checkout}"


@contextlib.contextmanager
def plain(folder, load, source=NED, top=None, checkout=ROOT, **route):
    """A frame, and nothing else unless it is asked for."""
    settings = relay(f"127.0.0.1:{load.sink_port}", source, **route) | (top or {})
    with _QuietGateway(folder, run_in(checkout), **settings) as daemon:
        for thread in Path(f"/proc/{daemon.process.pid}/task").iterdir():
            os.sched_setaffinity(int(thread.name), PROCESSORS[-1:])
        load.aim(daemon.address()[1], ("frame", *route.get("rewrite", ())))
        daemon.pid = daemon.process.pid
        yield daemon


@contextlib.contextmanager
def ordinary(folder, load, top=None, **route):
    """A frame, a filter and an ID rewrite, with the recorder and the monitor on."""
    route = {"allow": [{"exercise": 1, "entity_type": "1.2.*"}], "rewrite": RENAME} | route
    with tempfile.TemporaryDirectory(dir=folder) as recordings:
        extras = {"record": {"path": f"{recordings}/all.pcapng"}, **MONITOR}
        with plain(folder, load, top=extras | (top or {}), **route) as daemon:
            yield daemon


@contextlib.contextmanager
def _yardstick(command, load, changes=(), options=()):
    port = free_port()
    arguments = [*command, str(port), str(load.sink_port), *options]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, cwd=ROOT) as process:
        try:
            assert process.stderr.readline() == b"ready\n"
            os.sched_setaffinity(process.pid, PROCESSORS[-1:])
            load.aim(port, changes)
            yield process
        finally:
            process.kill()


def c_relay(folder, load, options=()):
    program = folder / "relay"
    if not program.exists():
        source = Path(__file__).with_name("relay.c")
        subprocess.run(["cc", "-O2", "-o", program, source], check=True)
    return _yardstick([program], load, options=options)


def textbook(folder, load):
    return _yardstick([sys.executable, "-m", "scripts.benchmark.textbook"], load, ["frame"])


def available(baseline):
    found = {ORDINARY: ordinary, PLAIN: plain}
    if baseline is not None:
        found[BASELINE] = partial(ordinary, checkout=baseline)
    if shutil.which("cc"):
        found |= {
            C_RELAY: c_relay,
            "C relay with UDP_SEGMENT": partial(c_relay, options=["segment"]),
        }
    else:
        print("Left out, because there is no C compiler: the C relays")
    if importlib.util.find_spec("opendis"):
        found[TEXTBOOK] = textbook
    else:
        print("Left out, because opendis is not installed: the textbook relay")
    return found
