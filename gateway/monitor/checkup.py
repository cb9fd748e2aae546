"""Keeps recent traffic, and has the doctor examine it while the page is open.

The doctor runs in a process of its own at the lowest priority, so that it never delays a PDU.
"""

import asyncio
import contextlib
import json
import math
import os
import pickle
import sys
import time
from collections import deque
from typing import Any

from gateway.dis.datagrams import Datagram, as_arrays, payload_bytes
from gateway.doctor.examine import Diagnosis
from gateway.doctor.findings import evidence_lines
from gateway.engine.core import Engine
from gateway.monitor.diagnose import RecentTraffic
from gateway.monitor.fixes import place_fixes

# The limits on the traffic that is kept.
MAX_BYTES, MAX_AGE_S = 12 << 20, 60.0
TIMEOUT_S = 60.0
# Roughly what Python spends on holding a batch or a datagram, beyond the payload.
_OVERHEAD_BYTES = 150
_FIRST_INTERVAL_S = 5.0
# The share of one processor that the doctor may take in the long run.
_MAX_CPU_SHARE = 0.02
# This many datagrams are gathered before the event loop gets a turn.
_DATAGRAMS_PER_SLICE = 256


async def _run_doctor(traffic: RecentTraffic) -> dict[str, Any]:
    """Returns the JSON that the doctor's process prints."""
    pipe = asyncio.subprocess.PIPE
    command = sys.executable, "-P", "-m", "gateway.monitor.diagnose"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    process = await asyncio.create_subprocess_exec(
        *command, stdin=pipe, stdout=pipe, stderr=pipe, env=environment
    )
    try:
        # The process cannot lower its own priority in time, since imports are most of its work.
        if hasattr(os, "setpriority"):
            os.setpriority(os.PRIO_PROCESS, process.pid, 19)
        output, errors = await asyncio.wait_for(
            process.communicate(pickle.dumps(traffic)), TIMEOUT_S
        )
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()
    if process.returncode:
        last_line = errors.decode(errors="replace").strip().rpartition("\n")[2]
        raise ChildProcessError(last_line or f"its process ended with status {process.returncode}")
    result: dict[str, Any] = json.loads(output)
    return result


class Checkup:
    """The recent traffic of every endpoint, and the doctor's latest diagnosis of it."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._recent: deque[tuple[str, list[Datagram], int]] = deque()
        self._bytes = 0
        self._task: asyncio.Task[None] | None = None
        self._start_afresh()

    def _start_afresh(self) -> None:
        """Forgets the diagnosis, which holds only for the settings that it was made under."""
        if self._task is not None:
            self._task.cancel()
        self._settings = self._engine.settings
        self._diagnoses: dict[str, Diagnosis] | None = None
        self._error: str | None = None
        self._examined_at: float | None = None
        self._due_at, self._runs = 0.0, 0

    def tap(self, endpoint: str, datagrams: list[Datagram]) -> None:
        size = _OVERHEAD_BYTES * (1 + len(datagrams)) + payload_bytes(datagrams)
        self._recent.append((endpoint, datagrams, size))
        self._bytes += size
        while self._bytes > MAX_BYTES:
            self._bytes -= self._recent.popleft()[2]

    def latest(self) -> dict[str, Any]:
        """Returns the last diagnosis at once, and starts the next one if it is due."""
        if self._settings is not self._engine.settings:
            self._start_afresh()
        now = time.monotonic()
        has_traffic = self._recent and self._recent[-1][1][-1].time >= now - MAX_AGE_S
        if now >= self._due_at and has_traffic:
            self._due_at = math.inf
            self._task = asyncio.create_task(self._examine())
        return {
            "endpoints": self._diagnoses,
            "error": self._error,
            "age_s": None if self._examined_at is None else round(now - self._examined_at, 1),
            "is_running": self._due_at == math.inf,
        }

    async def _gather(self) -> RecentTraffic:
        endpoints, traffic = self._settings.endpoints, RecentTraffic()
        held, since = list(self._recent), time.monotonic() - MAX_AGE_S
        pending: dict[str, list[Datagram]] = {name: [] for name in endpoints}
        for number, (name, datagrams, _) in enumerate(held, 1):
            if name in pending and datagrams[-1].time >= since:
                pending[name] += datagrams
            if number < len(held) and len(pending.get(name, ())) < _DATAGRAMS_PER_SLICE:
                continue
            for each, rows in pending.items():
                if rows:
                    batch = as_arrays(rows, self._engine.utc_offset)
                    traffic.setdefault(each, (endpoints[each], []))[1].append(batch)
                    rows.clear()
            await asyncio.sleep(0)
        return traffic

    def _accept(self, diagnoses: dict[str, Diagnosis], examined_at: float) -> None:
        for name, diagnosis in diagnoses.items():
            place_fixes(name, diagnosis, self._engine)
            for part in (diagnosis, *diagnosis["senders"]):
                for finding in part["findings"]:
                    finding["evidence"] = evidence_lines(finding["evidence"])
        self._diagnoses, self._error, self._examined_at = diagnoses, None, examined_at

    async def _examine(self) -> None:
        """After a failure the last diagnosis stays, and the page shows how old it is."""
        began, pause_s = time.monotonic(), math.inf
        try:
            result = await _run_doctor(await self._gather())
        except TimeoutError:
            self._error = (
                f"The doctor did not finish in {TIMEOUT_S:g} s, because this host is busy and"
                " forwarding comes first. It will try again."
            )
        except (OSError, ValueError) as error:
            self._error = f"The doctor could not run, and will try again: {error}"
        else:
            pause_s = result["cpu_s"] / _MAX_CPU_SHARE
            if self._settings is self._engine.settings:
                self._accept(result["endpoints"], began)
        # The first few runs come sooner, because they had little traffic to go by.
        self._runs += 1
        self._due_at = time.monotonic() + min(pause_s, _FIRST_INTERVAL_S * self._runs**2)

    async def close(self) -> None:
        if self._task is not None:
            self._task.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await self._task
