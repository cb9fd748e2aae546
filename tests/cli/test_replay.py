import os
import subprocess
import sys

import numpy as np
import pytest

from tests.support import wire
from tests.support.flights import straight
from tests.support.programs import GATEWAY, ROOT, Inbox, Program, relay, run, write_config
from tests.support.shared import shared


@pytest.mark.parametrize("options", [["--speed", "max"], ["--speed", "200", "--verbatim"]])
def test_the_recorded_bytes_arrive(options):
    path = shared("captures/convoy.pcap")
    with Inbox() as inbox:
        assert "sent 759 datagrams" in run("replay", path, "--to", inbox.address, *options).stderr
        assert inbox.take(759) == [payload for _, payload in wire.read_pcap(path)]


@pytest.mark.parametrize(("speed", "scale"), [("4", 4), ("max", 1)])
def test_a_route_converts_and_fills_in_while_it_plays(tmp_path, speed, scale):
    timed = [
        (t, wire.state(1, (0, 0, 100 + 10 * t), velocity=(0, 0, -10), stamp=wire.stamp_of(t)))
        for t in range(5)
    ]
    settings = relay(
        "127.0.0.1:9", {"frame": {"position": "geodetic"}}, emit={"mode": "extrapolate", "rate": 20}
    )
    config = write_config(tmp_path / "c.yaml", **settings)
    with Inbox() as inbox:
        run(
            "replay",
            wire.write_pcap(tmp_path / "in", timed),
            "--to",
            inbox.address,
            "-c",
            config,
            "--speed",
            speed,
            "--start",
            0.5,
        )
        states = list(map(wire.read_state, inbox.take(10) + inbox.rest()))
    for state in states:
        height = 105 + 10 * scale * ((state.seconds - states[0].seconds) % 3600)
        assert state.position == pytest.approx(np.array([6378137 + height, 0, 0]), abs=0.01)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_keys_at_a_terminal(tmp_path):
    keyboard, terminal = os.openpty()
    path = wire.write_pcap(tmp_path / "in", straight([0, 11, 22, 33, 1000]))
    with Inbox() as inbox, Program("replay", path, "--to", inbox.address, stdin=terminal) as replay:

        def after(key):
            os.write(keyboard, key)
            return wire.read_state(inbox.take(1)[0])

        inbox.take(1)
        assert after(b"-").velocity[0] == 75
        paused = after(b" ")
        assert paused.appearance == wire.FROZEN
        assert after(b"\x1b[C").position[0] - paused.position[0] == pytest.approx(1500, abs=0.01)
        os.write(keyboard, b"q")
        assert replay.process.wait(30) == 0
    os.close(keyboard)
    os.close(terminal)


def test_a_gap_of_a_year_is_told_of_or_cut(tmp_path):
    path = wire.write_pcap(tmp_path / "in", straight([0, 365 * 86400], 0))
    with Inbox() as inbox:
        with Program("replay", path, "--to", inbox.address) as replay:
            replay.expect("nothing is recorded for 365 days.*--max-gap")
        assert "sent 2 " in run("replay", path, "--to", inbox.address, "--max-gap", 0.1).stderr


def test_a_ship_stays_alive_between_rows_minutes_apart(tmp_path):
    (tmp_path / "log").write_text("time,lat,lon\n0,54,7\n180,54.008,7\n")
    with Inbox() as inbox:
        assert (
            "sent 37 "
            in run("replay", tmp_path / "log", "--to", inbox.address, "--speed", "max").stderr
        )
        stamps = [wire.read_state(payload).seconds for payload in inbox.take(37)]
    assert np.diff(stamps) == pytest.approx(5, abs=1e-3)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_paused_console_does_not_hold_up_the_replay(tmp_path):
    import termios

    screen, terminal = os.openpty()
    path = wire.write_pcap(tmp_path / "in", straight([0, 1, 1.5, 2], 0))
    with Inbox() as inbox:
        command = [*GATEWAY, "replay", path, "--to", inbox.address]
        environment = os.environ | {"TERM": "xterm"}
        process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stderr=terminal, cwd=ROOT, env=environment
        )
        try:
            inbox.take(1)
            termios.tcflow(terminal, termios.TCOOFF)
            assert len(inbox.take(3)) == 3
        finally:
            process.kill()
            process.wait()
            os.close(screen)
            os.close(terminal)
