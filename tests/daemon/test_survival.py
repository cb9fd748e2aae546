"""The real daemon keeps forwarding through a blocked log, failed reloads and untimely signals."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time

import pytest

from tests.support import wire
from tests.support.programs import (
    GATEWAY,
    PATIENCE_S,
    ROOT,
    Gateway,
    Inbox,
    Program,
    free_port,
    relay,
    send,
    wait_until,
    write_config,
)

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and pipes")


def forwards(address, inbox):
    send(address, [pdu := wire.signal()])
    return inbox.next_within(0.2) == pdu


def test_a_full_log_pipe_stops_neither_forwarding_nor_exit(tmp_path):
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    with contextlib.suppress(BlockingIOError):
        while os.write(writer, b"x"):
            pass
    os.set_blocking(writer, True)
    address = "127.0.0.1", free_port()
    with Inbox() as inbox:
        settings = relay(inbox.address, {"listen": "{}:{}".format(*address)})
        command = [*GATEWAY, "run", write_config(tmp_path / "c.yaml", **settings)]
        process = subprocess.Popen(command, stderr=writer, cwd=ROOT)
        try:
            wait_until(lambda: forwards(address, inbox))
            process.terminate()
            assert process.wait(PATIENCE_S) == 0
        finally:
            process.kill()
            os.close(reader)
            os.close(writer)


def test_a_failed_reload_changes_nothing_and_leaves_no_recording(tmp_path):
    with Inbox() as inbox, Gateway(tmp_path, **relay(inbox.address)) as gateway:
        extras = {"record": {"path": str(tmp_path / "x.pcapng")}}
        extras["monitor"] = {"listen": f"127.0.0.1:{free_port()}"}
        port_in_use = relay(inbox.address, {"listen": inbox.address})
        assert not gateway.reload(**port_in_use, **extras)
        assert not gateway.reload(**relay(inbox.address), record={"path": "a\0b"})
        gateway.config.write_text(r'names: "D:\U20240101.xml"')
        gateway.process.send_signal(signal.SIGHUP)
        gateway.expect("yaml:1: .*put a Windows path in single quotes")
        gateway.expect("stays in force")
        assert list(tmp_path.glob("*.pcapng")) == []
        wait_until(lambda: forwards(gateway.address(), inbox))
        assert gateway.reload(**relay(inbox.address), **extras)  # The monitor's port was let go.
        gateway.stop()
    assert [path.name for path in tmp_path.glob("*.pcapng")] == ["x.pcapng"]


def test_an_unforeseen_error_in_a_reload_is_survived(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import gateway.config.explain as explain\n"
        "explain.cautions = lambda settings: [][0] if settings.loop_window == 2 else []"
    )
    env = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, [tmp_path, ROOT]))}
    with Inbox() as inbox, Gateway(tmp_path, env=env, **relay(inbox.address)) as gateway:
        assert not gateway.reload(**relay(inbox.address), loop_window=2)
        assert "internal error (IndexError)" in gateway.log
        wait_until(lambda: forwards(gateway.address(), inbox))
        assert gateway.reload(**relay(inbox.address))


def test_a_reload_that_is_stuck_reading_does_not_prevent_a_stop(tmp_path):
    with Inbox() as inbox, Gateway(tmp_path, **relay(inbox.address)) as gateway:
        gateway.config.unlink()
        os.mkfifo(gateway.config)
        gateway.process.send_signal(signal.SIGHUP)
        with gateway.config.open("w"):
            wait_until(lambda: forwards(gateway.address(), inbox))
            gateway.stop()


@contextlib.contextmanager
def starting(config):
    """Yields a daemon that is held in its start-up, and the pipe that it reads its file from."""
    os.mkfifo(config)
    with Program("run", config) as program, config.open("w") as pipe:
        yield program, pipe


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_stop_during_start_up_is_clean(tmp_path, name):
    with starting(tmp_path / "c.yaml") as (program, _):
        program.stop(getattr(signal, name))
        assert program.log == ""


def test_other_signals_are_survived_from_start_up_to_exit(tmp_path):
    config, others = tmp_path / "c.yaml", [signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2]
    with Inbox() as inbox, starting(config) as (program, pipe):
        for number in others:
            program.process.send_signal(number)
        config.unlink()
        write_config(config, **relay(inbox.address))
        pipe.write(json.dumps(relay(inbox.address)))
        pipe.close()
        program.expect("reloaded")
        deadline = time.monotonic() + PATIENCE_S
        while program.process.poll() is None and time.monotonic() < deadline:
            for number in (*others, signal.SIGINT, signal.SIGTERM):
                program.process.send_signal(number)
            time.sleep(0.001)
        program.stop()
        assert "stopped: " in program.lines[-1]
        assert "Traceback" not in program.log
