"""Starts each relay on a processor of its own, and reads what it uses."""

import contextlib
import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

from tests.support.programs import ROOT, Gateway, free_port, relay

PROCESSORS = sorted(os.sched_getaffinity(0))
NED = {"frame": {"attitude": "ned"}}


def cpu_s(pid):
    return (
        sum(int(f.read_text().split()[0]) for f in Path(f"/proc/{pid}/task").glob("*/schedstat"))
        / 1e9
    )


def user_and_kernel_s(pid):
    ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return [int(each) / os.sysconf("SC_CLK_TCK") for each in ticks]


def resident_bytes(pid):
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


@contextlib.contextmanager
def gateway(folder, load, source=NED, top=None, **route):
    settings = relay(f"127.0.0.1:{load.sink_port}", source, **route) | (top or {})
    with Gateway(folder, **settings) as daemon:
        os.sched_setaffinity(daemon.process.pid, PROCESSORS[-1:])
        load.aim(daemon.address()[1], converted=True)
        daemon.pid = daemon.process.pid
        yield daemon


@contextlib.contextmanager
def _yardstick(command, load, converted):
    port = free_port()
    with subprocess.Popen(
        [*command, str(port), str(load.sink_port)], stderr=subprocess.PIPE, cwd=ROOT
    ) as process:
        try:
            assert process.stderr.readline() == b"ready\n"
            os.sched_setaffinity(process.pid, PROCESSORS[-1:])
            load.aim(port, converted)
            yield process
        finally:
            process.kill()


def c_relay(folder, load):
    program = folder / "relay"
    if not program.exists():
        subprocess.run(
            ["cc", "-O2", "-o", program, Path(__file__).with_name("relay.c")], check=True
        )
    return _yardstick([program], load, converted=False)


def textbook(folder, load):
    return _yardstick([sys.executable, "-m", "scripts.benchmark.textbook"], load, converted=True)


def available():
    found = {"gateway": gateway}
    for name, start, has, lack in (
        ("C relay", c_relay, shutil.which("cc"), "there is no C compiler"),
        ("textbook", textbook, importlib.util.find_spec("opendis"), "opendis is not installed"),
    ):
        if has:
            found[name] = start
        else:
            print(f"Left out, because {lack}: {name}")
    return found
