"""The measurements of the running daemon. Each yields rows of a measure and its figure."""

import contextlib
import itertools
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from scripts.benchmark import relays
from scripts.benchmark.load import WINDOW, Load
from scripts.benchmark.page import PAGE_REQUESTS
from scripts.benchmark.relays import BASELINE, C_RELAY, MONITOR, ORDINARY, PLAIN, RENAME, TEXTBOOK
from scripts.benchmark.traffic import Entities, Recorded
from tests.support.programs import fetch

_SWEEP = (500, 1000, 2000, 5000, 20_000, 50_000, 100_000, 200_000, 300_000, 400_000, 500_000)
_EXERCISE_RATE, _EXERCISE_ENTITIES = 2000, 200
# The machine's speed drifts by more than a page costs, so it takes many short turns to see that.
_PAIRS = 15
# Each takes the place of, or joins, that key of the ordinary route.
_VARIANTS = {
    "within": {"allow": [{"within": {"lat": 36, "lon": -122.5, "radius": 500_000}}]},
    "marking and force": {"deny": [{"marking": "VIPER*"}, {"force": 9}]},
    "types and version": {"rewrite": RENAME | {"entity_types": {"1.*": "3.*"}, "version": 6}},
    "derive_rates": {"emit": {"derive_rates": True}},
    "thin": {"emit": {"mode": "thin"}},
    "extrapolate at 10 Hz": {"emit": {"mode": "extrapolate", "rate": 10}},
    "interpolate at 10 Hz": {"emit": {"mode": "interpolate", "rate": 10}},
}


def _status(relay):
    return json.loads(fetch(f"{relay.url}/api/status")[1])


def _tick_meters(relay):
    skipped = _status(relay)["routes"]["r"]["ticks_skipped"]
    return np.array([skipped, relays.cpu_s(relay.pid), relays.stolen_s()])


def _in_turns(*measures, rounds=3):
    """The median of each over some rounds, so that a change in the machine touches all."""
    return np.median([[measure() for measure in measures] for _ in range(rounds)], axis=0)


def _direct_s():
    """The least of several, since a stall here would flatter every relay."""
    with Load(Entities(_EXERCISE_ENTITIES)) as load:
        load.aim(load.sink_port)
        trials = [load.run(0.5, _EXERCISE_RATE, timed=True) for _ in range(5)]
        return min(np.median(trial.latency_s) for trial in trials)


def _at_exercise_load(load, relay, timed=True):
    """The median latency in seconds, and the share of a processor."""
    before = relays.cpu_s(relay.pid)
    trial = load.run(1, _EXERCISE_RATE, timed=timed, settle_s=0.01 * timed)
    return np.median(trial.latency_s) if timed else np.nan, relays.cpu_s(relay.pid) - before


class Live:
    """One run of the benchmark: its options, and the results that several parts share."""

    def __init__(self, folder, captures, baseline):
        self.folder, self._captures, self.baseline = folder, captures, baseline
        self.ordinary_relays = [ORDINARY, BASELINE] if baseline else [ORDINARY]
        self.rates, self.curves, self._relays = {}, {}, relays.available(baseline)

    @contextlib.contextmanager
    def running(self, name=ORDINARY, traffic=None, **options):
        with (
            Load(traffic or Entities(10_000)) as load,
            self._relays[name](self.folder, load, **options) as relay,
        ):
            yield load, relay

    def _lossless(self, name, traffic=None, **options):
        """The rate in datagrams a second, and the share of the time that is the kernel's."""
        with self.running(name, traffic, **options) as (load, relay):
            window = 32 if name == TEXTBOOK else WINDOW
            load.saturated_rate(window, seconds=2)  # New entities are measured apart.
            before, rate = relays.user_and_kernel_s(relay.pid), load.lossless_rate(window)
            user, kernel = np.subtract(relays.user_and_kernel_s(relay.pid), before)
            assert name not in self.ordinary_relays or not _status(relay)["record"]["lost"]
            return rate, kernel / (user + kernel)

    def _rates(self):
        if not self.rates:
            found = _in_turns(*(partial(self._lossless, each) for each in self._relays))
            self.rates = dict(zip(self._relays, found, strict=True))
        return self.rates

    def rate(self):
        with Load(Entities(10_000)) as load:
            load.aim(load.sink_port)
            yield "Load generator alone", f"{load.saturated_rate():,.0f} PDU/s"
        for name, (rate, in_kernel) in self._rates().items():
            figure = f"{rate:,.0f} PDU/s, {in_kernel:.0%} of the time in the kernel"
            if C_RELAY in self.rates:
                figure += f"; {rate / self.rates[C_RELAY][0]:.2f} of the C relay"
            yield f"Highest lossless rate: {name}", figure

    def _exercise(self, entrants):
        """`entrants` gives each one's relay and options. They take ten turns of a second."""
        direct_s = _direct_s()
        with contextlib.ExitStack() as stack:
            turns = []
            for relay, options in entrants.values():
                is_timed = options.get("emit", {}).get("mode") is not None
                traffic = Entities(_EXERCISE_ENTITIES, moving="emit" in options)
                running = stack.enter_context(self.running(relay, traffic, **options))
                turns.append(partial(_at_exercise_load, *running, timed=not is_timed))
            found = _in_turns(*turns, rounds=10 if len(turns) > 2 else 4) - (direct_s, 0)
        found = dict(zip(entrants, found, strict=True))
        for name, (added_s, share) in found.items():
            figures = [f"{added_s * 1e6:.0f} µs added", f"{share:.1%} CPU"]
            if C_RELAY in found:
                ratios = found[name] / found[C_RELAY]
                figures = [
                    f"{each} ({n:.1f} times)" for each, n in zip(figures, ratios, strict=True)
                ]
            yield (
                f"At {_EXERCISE_RATE:,} PDU/s: {name}",
                ", ".join(figures[int(np.isnan(added_s)) :]),
            )

    def exercise(self):
        yield from self._exercise({name: (name, {}) for name in self._relays})

    def variants(self):
        """One at a time, since a timed mode goes on working while the others take their turns."""
        yardstick = {C_RELAY: (C_RELAY, {})} if C_RELAY in self._relays else {}
        for name, options in _VARIANTS.items():
            yield next(self._exercise({name: (ORDINARY, options), **yardstick}))

    def sweep(self):
        direct_s = _direct_s()
        for name, (highest, _) in self._rates().items():
            with self.running(name) as (load, _):
                trials = {r: load.run(1.5, r, timed=True) for r in _SWEEP if r < 0.9 * highest}
            curve = {r: np.percentile(t.latency_s - direct_s, (50, 99)) for r, t in trials.items()}
            self.curves[name], top = curve, max(curve)
            yield f"At {top:,} PDU/s: {name}", f"{curve[top][0] * 1e6:,.0f} µs added"

    def entities(self):
        measures = (partial(self._lossless, ORDINARY, Entities(n)) for n in (10_000, 100_000))
        few, many = _in_turns(*measures)[:, 0]
        yield "Rate with 100,000 entities / 10,000", f"{many / few:.2f}"
        with self.running(traffic=Entities(200_000)) as (load, _):
            yield "Saturated with new entities", f"{load.saturated_rate(seconds=1):,.0f} PDU/s"

    def memory(self):
        """Both get as many PDUs, so that the loop guard and the recorder hold as much in each."""
        top = {"entities": {"timeout": 60}}
        emits = {"mode": "forward"}, {"mode": "extrapolate", "rate": 0.2}, {"mode": "thin"}
        for emit, name in itertools.product(emits, self.ordinary_relays):
            sizes = []
            for count in (10_000, 100_000):
                with self.running(name, Entities(count, True), top=top, emit=emit) as running:
                    load, relay = running
                    load.run(30, 7000, settle_s=0)
                    assert _status(relay)["entities"] == count
                    sizes.append(relays.resident_bytes(relay.pid))
            each = (sizes[1] - sizes[0]) / 90_000
            yield f"Memory for an entity with {emit['mode']}: {name}", f"{each:,.0f} bytes"

    def mixed(self):
        if self._captures is None:
            print("Left out, for want of --captures: real mixed traffic")
            return
        traffic = Recorded([self._captures / n for n in ("vehicle-bundled.pcap", "convoy.pcap")])
        # The recordings repeat, so the loop defence would mix its probes into what comes back.
        no_probes = {"loop_window": 0}
        measures = (partial(self._lossless, PLAIN, each, top=no_probes) for each in (traffic, None))
        mixed, states = _in_turns(*measures)[:, 0] * (traffic.pdus_a_datagram, 1)
        yield "Real mixed traffic, plain route", f"{mixed:,.0f} PDU/s; {mixed / states:.2f} as many"

    def extrapolate(self):
        """Each entity reports once a second: the sender spreads them out, or sends all at once."""
        for count, burst_s in ((1000, 0), (2000, 0), (2000, 1)):
            options = {
                "traffic": Entities(count, True),
                "emit": {"mode": "extrapolate", "rate": 60},
            }
            with self.running(**options) as (load, relay):
                load.run(2, count, settle_s=0)
                before = _tick_meters(relay)
                load.discard()
                rate = load.run(10, count, settle_s=0, burst_s=burst_s).rate
                skipped, used_s, stolen_s = _tick_meters(relay) - before
            yield (
                f"extrapolate, {count:,} entities at 60 Hz{', in bursts' if burst_s else ''}",
                f"{rate:,.0f} PDU/s, {used_s / 10:.0%} CPU, {skipped:.0f} of 600 ticks skipped;"
                f" the host took {stolen_s * 1e3:.0f} ms",
            )

    def portable(self):
        with self.running(top={"transport": "portable"}) as (load, _):
            yield "Portable transport, saturated", f"{load.saturated_rate(1024):,.0f} PDU/s"

    def overload(self):
        """The generator does not read while it floods, or it could not go fast enough."""
        highest = self._rates()[PLAIN][0]
        with self.running(PLAIN) as (load, relay):
            warm = [load.run(1, window=WINDOW), normal := load.run(2, 500, timed=True)]
            sent, memory = 0, []
            for _ in range(6):
                sent += load.flood(5, 2 * highest)
                memory.append(relays.resident_bytes(relay.pid))
            time.sleep(1)
            came_back = load.discard()
            after = load.run(2, 500, timed=True)
            endpoints = relay.stop()["endpoints"]
        # The flood repeats its datagrams, so the loop defence sends probes among them.
        counts, came_back = endpoints["a"], came_back - endpoints["b"]["probes_out"]
        others = sum(trial.sent for trial in (*warm, after))
        unexplained = sent - came_back - counts["lost"].get("kernel_overflow", 0)
        unexplained = abs(unexplained) + abs(counts["received"] - came_back - others)
        before_us, after_us = (1e6 * np.median(trial.latency_s) for trial in (normal, after))
        yield "Overload for 30 s: offered / highest rate", f"{sent / 30 / highest:.2f}"
        yield "  memory growth", f"{(max(memory) - memory[0]) / 1e6:.1f} MB"
        yield "  losses not counted", f"{unexplained} of {sent - came_back:,}"
        yield "  latency before, and 1 s after", f"{before_us:.0f} µs, {after_us:.0f} µs"

    def monitor(self):
        """Makes the page's requests at the page's pace; a browser would need a third processor."""

        def browse(url, closed):
            while not closed.is_set():
                began = time.monotonic()
                for path in PAGE_REQUESTS:
                    assert fetch(f"{url}/{path}")[0] == 200
                closed.wait(1.0 - (time.monotonic() - began))

        unwatched, watched = [], []
        with self.running(PLAIN, top=MONITOR) as (load, relay), ThreadPoolExecutor(1) as browser:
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
        error = costs.std(ddof=1) / np.sqrt(_PAIRS)
        yield "Cost of an open monitor page", f"{costs.mean():.1%} ± {error:.1%}"
