"""The doctor's view of recent traffic, worked out in a process that takes no turn from PDUs."""

import asyncio
import contextlib
import json
import os
import pickle
import sys
import time
from collections import deque
from typing import Any

from gateway.config.endpoint import Endpoint
from gateway.config.frame import STANDARD
from gateway.dis.datagrams import Datagram, Datagrams, as_arrays, payload_bytes
from gateway.dis.identifiers import ADDRESS_FIELDS, parse_exact
from gateway.doctor.examine import Diagnosis, examine, faults_left
from gateway.doctor.findings import evidence_lines
from gateway.doctor.frames import FRAME_FAULTS
from gateway.doctor.sample import Sample

MOST_BYTES, OLDEST_S = 12 << 20, 60.0
# About what Python spends on holding a batch or a datagram, beyond the payload.
_OVERHEAD_BYTES = 150
_SOONEST_S, _PATIENCE_S = 5.0, 60.0
# The share of one processor that it may take while a page is open.
_DUTY = 0.02
# So many are gathered between two turns of the event loop.
_DATAGRAMS_A_TURN = 256

Recent = dict[str, tuple[Endpoint, list[Datagrams]]]


def _mark_mended(diagnosis: Diagnosis, sample: Sample, endpoint: Endpoint) -> None:
    """A fault is mended if it is gone from the traffic that the endpoint's frame makes of this."""
    for sender, reports in zip(diagnosis["senders"], sample.senders(), strict=True):
        application = parse_exact(sender["application"], ADDRESS_FIELDS)
        declared = endpoint.convention(application if application in endpoint.senders else None)
        if declared == STANDARD:
            continue
        left = faults_left(reports, declared)
        for finding in sender["findings"]:
            # A frame is right or wrong as a whole.
            codes = FRAME_FAULTS if finding["code"] in FRAME_FAULTS else {finding["code"]}
            if finding["severity"] == "fault" and not codes & left:
                finding |= {"severity": "mended", "fix": "", "remedy": ""}


def _diagnose(recent: Recent) -> dict[str, Diagnosis]:
    diagnoses = {}
    for name, (endpoint, batches) in recent.items():
        sample = Sample()
        for batch in batches:
            sample.add(batch)
        frames = [endpoint.frame, *(own.frame for own in endpoint.senders.values() if own.frame)]
        origin = next((each.origin for each in frames if each.origin), None)
        diagnoses[name] = examine(sample, origin, next((f.zone for f in frames if f.zone), None))
        _mark_mended(diagnoses[name], sample, endpoint)
        for part in (diagnoses[name], *diagnoses[name]["senders"]):
            for finding in part["findings"]:
                finding["evidence"] = evidence_lines(finding["evidence"])
    return diagnoses


class Checkup:
    def __init__(self) -> None:
        self._recent: deque[tuple[str, list[Datagram], int]] = deque()
        self._bytes, self._next, self._runs = 0, 0.0, 0
        self._task: asyncio.Task[None] | None = None
        self._result: dict[str, Any] = {"endpoints": None}

    def tap(self, endpoint: str, datagrams: list[Datagram]) -> None:
        size = _OVERHEAD_BYTES * (1 + len(datagrams)) + payload_bytes(datagrams)
        self._recent.append((endpoint, datagrams, size))
        self._bytes += size
        while self._bytes > MOST_BYTES:
            self._bytes -= self._recent.popleft()[2]

    def latest(self, endpoints: dict[str, Endpoint], utc_offset: float) -> dict[str, Any]:
        """Never waits: it returns the last result, and starts on a new one if that is due."""
        if time.monotonic() >= self._next and self._recent:
            self._next = float("inf")
            self._task = asyncio.create_task(self._run(endpoints, utc_offset))
        return self._result

    async def _gather(self, endpoints: dict[str, Endpoint], utc_offset: float) -> Recent:
        recent: Recent = {}
        held, since = list(self._recent), time.monotonic() - OLDEST_S
        pending: dict[str, list[Datagram]] = {name: [] for name in endpoints}
        for left, (name, datagrams, _) in zip(range(len(held), 0, -1), held, strict=True):
            if name in pending and datagrams[-1].time >= since:
                pending[name] += datagrams
            if left > 1 and len(pending.get(name, ())) < _DATAGRAMS_A_TURN:
                continue
            for each, rows in pending.items():
                if rows:
                    batch = as_arrays(rows, utc_offset)
                    recent.setdefault(each, (endpoints[each], []))[1].append(batch)
                    rows.clear()
            await asyncio.sleep(0)
        return recent

    async def _run(self, endpoints: dict[str, Endpoint], utc_offset: float) -> None:
        began, process = time.monotonic(), None
        try:
            request = pickle.dumps(await self._gather(endpoints, utc_offset))
            pipe = asyncio.subprocess.PIPE
            command = sys.executable, "-P", "-m", "gateway.monitor.checkup"
            environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
            process = await asyncio.create_subprocess_exec(
                *command, stdin=pipe, stdout=pipe, stderr=pipe, env=environment
            )
            if hasattr(os, "setpriority"):  # From here, since its imports are most of its work.
                os.setpriority(os.PRIO_PROCESS, process.pid, 19)
            output, _ = await asyncio.wait_for(process.communicate(request), _PATIENCE_S)
            self._result = json.loads(output)
        except (OSError, ValueError) as error:
            self._result = {"endpoints": None, "error": f"the doctor did not finish: {error!r}"}
        finally:
            if process is not None and process.returncode is None:
                process.kill()
                await process.wait()
            took = self._result.get("cpu_s", time.monotonic() - began)
            # The first looks come sooner, while there is little traffic to go by.
            self._runs += 1
            self._next = time.monotonic() + min(took / _DUTY, _SOONEST_S * self._runs**2)

    async def close(self) -> None:
        if self._task is not None:
            self._task.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await self._task


if __name__ == "__main__":
    result = _diagnose(pickle.load(sys.stdin.buffer))  # Written by the daemon, never the network.
    json.dump({"endpoints": result, "cpu_s": time.process_time()}, sys.stdout)
