"""The measurements of the timed modes: 2,000 entities that report at 5 Hz or more."""

import json
import resource
import subprocess
import time

import numpy as np

from scripts.benchmark import relays
from scripts.benchmark.traffic import Entities
from tests.support import wire
from tests.support.flights import Weave
from tests.support.programs import GATEWAY, ROOT, fetch, relay, write_config

_ENTITIES, _REPORT_HZ, _SECONDS = 2000, 5, 20
_EMITS = {mode: {"mode": mode, "rate": 10} for mode in ("extrapolate", "interpolate", "thin")}
_TRIAL_S, _CATCH_UP_S = 3, 0.1


def _weaving_aircraft(path):
    """Each aircraft is at its own point of a weave, and their reports are spread evenly."""
    flight, timed = Weave(), []
    for n in range(_ENTITIES):
        ahead_s = n % 30
        times = (np.arange(_SECONDS * _REPORT_HZ) + n / _ENTITIES) / _REPORT_HZ
        reports = flight.reports(times + ahead_s, entity=n + 1)
        timed += [(1.7e9 + time - ahead_s, payload) for time, payload in reports]
    return wire.write_pcap(path, sorted(timed))


def _cpu_s(command, checkout):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([*relays.run_in(checkout), *command], capture_output=True, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def timed_convert(live):
    """The whole command is timed, with its start-up. The checkouts take three turns each."""
    source, out = _weaving_aircraft(live.folder / "weave.pcap"), live.folder / "timed.pcap"
    count, checkouts = _ENTITIES * _REPORT_HZ * _SECONDS, [ROOT, *filter(None, [live.baseline])]
    for mode, emit in _EMITS.items():
        config = write_config(live.folder / "timed.yaml", **relay("127.0.0.1:9", emit=emit))
        turns = []
        for checkout in checkouts * 3:
            turns.append(_cpu_s([*GATEWAY, "convert", source, out, "-c", config], checkout))
            out.unlink()
        ours, *baseline = np.reshape(turns, (3, -1)).min(axis=0) / count * 1e6
        beside = [
            f"; baseline {each:.0f} µs, so {each / ours:.2f} times as fast" for each in baseline
        ]
        yield f"convert with {mode}", f"{ours:.0f} µs a report{''.join(beside)}"


def _keeps_up(load, gateway, rate):
    def counts():
        status = json.loads(fetch(f"{gateway.url}/api/status")[1])
        return status["endpoints"]["a"]["received"], status["routes"]["r"]["ticks_skipped"]

    (received, skipped), trial = counts(), load.run(_TRIAL_S, rate, settle_s=0)
    time.sleep(_CATCH_UP_S)
    kept_up = counts() == (received + trial.sent, skipped)
    time.sleep(0 if kept_up else 1.5)  # Lets it work off its backlog.
    load.discard()
    return kept_up


def _highest_report_rate(live, name, emit):
    """Halves the range five times, which finds the rate to about 10%."""
    low, high = 2000, 64_000
    with live.running(name, Entities(_ENTITIES, moving=True), emit=emit) as (load, gateway):
        load.run(1, low, settle_s=0)
        for _ in range(5):
            rate = (low * high) ** 0.5
            low, high = (rate, high) if _keeps_up(load, gateway, rate) else (low, rate)
    return low


def timed_rate(live):
    for mode, emit in _EMITS.items():
        for name in live.ordinary_relays:
            rate = _highest_report_rate(live, name, emit)
            yield f"Highest rate of reports with {mode}: {name}", f"{round(rate, -2):,.0f} PDU/s"
