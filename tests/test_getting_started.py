"""Follows docs/getting-started.md from top to bottom, and checks the output that it shows."""

import contextlib
import json
import os
import re
import shlex
import socket
import subprocess
import sys
from pathlib import Path

from tests.support.programs import ROOT, Inbox, Program, fetch, free_port, invoke, wait_until

# Each pattern matches something that differs from one session to the next. Everything else in the
# page's output must appear exactly as it is shown.
VARIABLE = [
    r"\d\d:\d\d:\d\d(\.\d+)?",
    r"(?<=127\.0\.0\.1:)\d+(?= v7|: 2 entities|:$)",  # The port that a sender was given.
    r"(?<=lon=)\S+",
    r"(?<=roll=)-?180\.0",
    r"\S+(?= deg corrected)",
    r"[\d,.]+(?= (reports|PDUs|kB|s ago|s, control))",
    r"((?<=out )|(?<=received )|(?<=forwarded ))[\d,]+",
    r"batched|portable",
]


def steady(text):
    """Returns the text without what varies. Warnings depend on the host and on timing."""
    lines = (line.rstrip() for line in text.splitlines() if "warning: " not in line)
    return "".join(re.sub("|".join(VARIABLE), "#", line) + "\n" for line in lines)


def is_shown(shown, output):
    """Says whether the output begins with the lines shown, where `...` stands for any lines."""
    parts = map(re.escape, steady(shown).split("...\n"))
    return re.match(r"(.*\n)*".join(parts), steady(output)) is not None


class Session(contextlib.ExitStack):
    """A reader of the page, who works in the current folder. Leaving it ends their programs."""

    def __init__(self, ports):
        super().__init__()
        self.monitor, self._simulator_port = f"127.0.0.1:{ports['8080']}", ports["3000"]
        self.commands = []

    def follow(self, language, block):
        config = Path("fix.yaml")
        if language == "python":
            Path("simulator.py").write_text(block)
        elif language == "console":
            for command, shown in re.findall(r"\$ (.*)\n((?:[^$].*\n)*)", block):
                self.commands.append(command)
                self._type(*shlex.split(command), shown=shown)
        elif block.startswith("# Written by"):
            assert config.read_text() == block
        else:
            config.write_text(config.read_text() + block)

    def _type(self, program, *words, shown):
        if program == "python":
            self._start_simulator(*words)
        elif words[0] == "run":
            gateway = self.enter_context(Program(*words, cwd=None))
            gateway.expect("ready")
            assert is_shown(shown, gateway.log), gateway.log
        else:
            if words[0] == "ctl":
                words = (*words, "--gateway", self.monitor)
            if words[1:3] == ("record", "stop"):
                wait_until(lambda: self._status()["record"]["recorded"] >= 10)
            output = invoke(*words, status=1 if words[0] == "doctor" else 0).output
            assert is_shown(shown, output), output

    def _start_simulator(self, path):
        with Inbox(port=self._simulator_port) as inbox:
            simulator = self.enter_context(subprocess.Popen([sys.executable, path]))
            self.callback(simulator.kill)
            inbox.take(1)

    def _status(self):
        return json.loads(fetch(f"http://{self.monitor}/api/status")[1])


def test_the_session_goes_as_the_page_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    ports = {"3000": free_port(), "3001": free_port(), "8080": free_port(socket.SOCK_STREAM)}
    page = (ROOT / "docs/getting-started.md").read_text("utf-8")
    page = re.sub(r"(?<=:)(3000|3001|8080)\b", lambda found: str(ports[found[0]]), page)

    with Session(ports) as session:
        for language, block in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
            session.follow(language, block)
        assert fetch(f"http://{session.monitor}/")[0] == 200

    assert session.commands == re.findall(r"^\$ (.*)", page, re.MULTILINE)
    report = Path("run.html").read_text("utf-8")
    assert [text for text in ("Run 1 begins", "VIPER 1", "VIPER 2") if text not in report] == []
