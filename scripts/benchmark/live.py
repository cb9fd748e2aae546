"""The measurements of the running daemon. Each yields rows of: measure, figure, target, met."""

import contextlib
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from scripts.benchmark import relays
from scripts.benchmark.load import WINDOW, Load
from scripts.benchmark.traffic import Entities, Recorded
from tests.support.programs import fetch

_SWEEP = (500, 1000, 2000, 5000, 20_000, 50_000, 100_000, 200_000, 300_000, 400_000, 500_000)
# The machine's speed drifts by more than a page costs, so it takes many short turns to see that.
_PAIRS = 30
_MONITOR = {"monitor": {"listen": "127.0.0.1:0"}}


def _ticks_skipped(relay):
    return json.loads(fetch(f"{relay.url}/api/status")[1])["routes"]["r"]["ticks_skipped"]


class Live:
    def __init__(self, folder, captures):
        self.folder, self._captures = folder, captures
        self.rates, self.curves, self._relays = {}, {}, relays.available()

    @contextlib.contextmanager
    def _running(self, name="gateway", traffic=None, **options):
        with (
            Load(traffic or Entities(10_000)) as load,
            self._relays[name](self.folder, load, **options) as relay,
        ):
            yield load, relay

    def _lossless(self, name, traffic=None):
        """The rate in datagrams a second, the bytes resident, and the share spent in the kernel."""
        with self._running(name, traffic) as (load, relay):
            before = relays.user_and_kernel_s(relay.pid)
            rate = load.lossless_rate(32 if name == "textbook" else WINDOW)
            user, kernel = np.subtract(relays.user_and_kernel_s(relay.pid), before)
            return rate, relays.resident_bytes(relay.pid), kernel / (user + kernel)

    @staticmethod
    def _in_turns(*measures):
        """The median of each over three rounds, so that a change in the machine touches all."""
        return np.median([[measure() for measure in measures] for _ in range(3)], axis=0)

    def rate_of(self, name):
        if not self.rates:
            found = self._in_turns(*(partial(self._lossless, each) for each in self._relays))
            self.rates = dict(zip(self._relays, found[:, 0], strict=True))
            self._in_kernel = dict(zip(self._relays, found[:, 2], strict=True))
        return self.rates[name]

    def rate(self):
        with Load(Entities(10_000)) as load:
            load.aim(load.sink_port, converted=False)
            ceiling = load.saturated_rate()
        fastest = max(map(self.rate_of, self._relays))
        yield "Load generator alone", f"{ceiling:,.0f} PDU/s", "outruns all", ceiling > fastest
        for name, rate in self.rates.items():
            yield (
                f"Highest lossless rate: {name}",
                f"{rate:,.0f} PDU/s, {self._in_kernel[name]:.0%} of its time in the kernel",
                "",
                None,
            )
        for name, least in (("C relay", 0.75), ("textbook", 100)):
            if name in self.rates:
                ratio = self.rates["gateway"] / self.rates[name]
                yield f"Gateway / {name}", f"{ratio:.3g}", f"at least {least}", ratio >= least

    def latency(self):
        """The relays take turns, so that a change in the machine touches all alike."""
        with Load(Entities(10_000)) as load:
            load.aim(load.sink_port, converted=False)
            direct_s = np.median(load.run(1, 500, timed=True).latency_s)
        highest, turns = {name: self.rate_of(name) for name in self._relays}, {}
        with contextlib.ExitStack() as stack:
            running = {name: stack.enter_context(self._running(name)) for name in self._relays}
            for name, (load, relay) in [*running.items()] * 10:
                before = relays.cpu_s(relay.pid)
                added_s = np.median(load.run(1, 500, timed=True).latency_s) - direct_s
                turns.setdefault(name, []).append(
                    (added_s * 1e6, (relays.cpu_s(relay.pid) - before) * 100)
                )
            for name, (load, _) in running.items():
                trials = {r: load.run(1.5, r, timed=True) for r in _SWEEP if r < highest[name]}
                self.curves[name] = {
                    r: np.percentile(t.latency_s - direct_s, (50, 99)) for r, t in trials.items()
                }
        quiet = {name: np.median(each, axis=0) for name, each in turns.items()}
        for name, (added_us, percent) in quiet.items():
            yield f"At 500 PDU/s: {name}", f"{added_us:.0f} µs added, {percent:.1f}% CPU", "", None
        if "textbook" in quiet:
            ratios = quiet["gateway"] / quiet["textbook"]
            yield (
                "Gateway / textbook: latency, CPU",
                "{:.2f}, {:.2f}".format(*ratios),
                "each at most 0.5",
                max(ratios) <= 0.5,
            )

    def entities(self):
        measures = (partial(self._lossless, "gateway", Entities(n)) for n in (10_000, 100_000))
        (few_rate, few_bytes, _), (many_rate, many_bytes, _) = self._in_turns(*measures)
        ratio, each = many_rate / few_rate, (many_bytes - few_bytes) / 90_000
        yield "Rate with 100,000 entities / 10,000", f"{ratio:.2f}", "at least 0.7", ratio >= 0.7
        yield "Memory for an entity", f"{each:.0f} bytes", "at most 1,024", each <= 1024

    def mixed(self):
        if self._captures is None:
            print("Left out, for want of --captures: real mixed traffic")
            return
        traffic = Recorded(
            [self._captures / name for name in ("vehicle-bundled.pcap", "convoy.pcap")]
        )
        measures = (partial(self._lossless, "gateway", each) for each in (traffic, None))
        mixed, plain = self._in_turns(*measures)[:, 0]
        rate = mixed * traffic.pdus_a_datagram
        ratio = rate / plain
        yield (
            "Real mixed traffic / plain rate",
            f"{ratio:.2f} ({rate:,.0f} PDU/s)",
            "at least 0.3",
            ratio >= 0.3,
        )

    def extrapolate(self):
        """2,000 entities at 60 Hz ask for only 120,000 PDU/s, so 10,000 show the ceiling."""
        for count in (2000, 10_000):
            options = {
                "traffic": Entities(count, moving=True),
                "emit": {"mode": "extrapolate", "rate": 60},
            }
            with self._running(top=_MONITOR, **options) as (load, relay):
                load.run(2, count, settle_s=0)
                before = relays.cpu_s(relay.pid), _ticks_skipped(relay)
                rate = load.run(10, count, settle_s=0).rate
                share = (relays.cpu_s(relay.pid) - before[0]) / 10
                ticks = f"{_ticks_skipped(relay) - before[1]} of 600 ticks skipped"
            yield (
                f"extrapolate, {count:,} entities at 60 Hz",
                f"{rate:,.0f} PDU/s, {share:.0%} CPU, {ticks}",
                "",
                None,
            )
            if "C relay" in self._relays:
                ratio = rate / self.rate_of("C relay")
                yield "  / C relay", f"{ratio:.2f}", "at least 0.6", ratio >= 0.6

    def sizing(self):
        with self._running(top={"transport": "portable"}) as (load, _):
            yield (
                "Portable transport, saturated",
                f"{load.saturated_rate(1024):,.0f} PDU/s",
                "",
                None,
            )
        memory = []
        for count in (10_000, 100_000):
            options = {
                "traffic": Entities(count, moving=True),
                "emit": {"mode": "extrapolate", "rate": 1},
            }
            with self._running(**options) as (load, relay):
                load.run(3, count / 2, settle_s=0)
                memory.append(relays.resident_bytes(relay.pid))
        each = (memory[1] - memory[0]) / 90_000
        yield "Memory for an entity under extrapolate", f"{each:,.0f} bytes", "", None

    def overload(self):
        """The generator does not read while it floods, or it could not go fast enough."""
        rate = 2 * self.rate_of("gateway")
        with self._running() as (load, relay), self._running() as (spared, _):
            warm = [load.run(1, window=WINDOW), normal := load.run(2, 500, timed=True)]
            sent, memory = 0, []
            for _ in range(12):
                sent += load.flood(5, rate)
                memory.append(relays.resident_bytes(relay.pid))
            time.sleep(1)
            came_back = load.discard()
            after = load.run(2, 500, timed=True)
            control = spared.run(2, 500, timed=True)
            counts = relay.stop()["endpoints"]["a"]
        others = sum(trial.sent for trial in (*warm, after))
        unexplained = sent - came_back - counts["lost"].get("kernel_overflow", 0)
        unexplained = abs(unexplained) + abs(counts["received"] - came_back - others)
        offered, growth = sent / 60 / self.rates["gateway"], (max(memory) - memory[0]) / 1e6
        before_us, after_us, control_us = (
            1e6 * np.median(trial.latency_s) for trial in (normal, after, control)
        )
        yield "Overload for 60 s: offered / highest rate", f"{offered:.2f}", "2", offered >= 1.98
        yield "  memory growth", f"{growth:.1f} MB", "flat", growth < 2
        yield (
            "  losses not counted",
            f"{unexplained} of {sent - came_back:,}",
            "0",
            unexplained == 0,
        )
        yield (
            "  latency before, and 1 s after",
            f"{before_us:.0f} µs, {after_us:.0f} µs ({control_us:.0f} µs in a daemon spared it)",
            "normal",
            after_us < 1.5 * before_us,
        )

    def monitor(self):
        """Makes the page's requests at the page's pace; a browser would need a third processor."""
        paths = ("page/health", "page/plan", "api/entities?limit=60", "page/entity?id=1:1:1")

        def browse(url, closed):
            while not closed.is_set():
                began = time.monotonic()
                for path in paths:
                    assert fetch(f"{url}/{path}")[0] == 200
                closed.wait(1.0 - (time.monotonic() - began))

        unwatched, watched = [], []
        with self._running(top=_MONITOR) as (load, relay), ThreadPoolExecutor(1) as browser:
            trial = partial(load.saturated_rate, seconds=1.9)
            for _ in range(_PAIRS):
                unwatched.append(trial())
                page = browser.submit(browse, relay.url, closed := threading.Event())
                try:
                    watched.append(trial())
                finally:
                    closed.set()
                page.result()
        costs = np.subtract(unwatched, watched) / np.mean(unwatched)
        cost, error = costs.mean(), costs.std(ddof=1) / np.sqrt(_PAIRS)
        yield "Cost of an open monitor page", f"{cost:.1%} ± {error:.1%}", "under 10%", cost < 0.1
