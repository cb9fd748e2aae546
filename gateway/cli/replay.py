"""`replay`: sends a recording to the network with its original timing."""

import asyncio
import contextlib
import math
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import click
from rich.progress import BarColumn, Progress, TextColumn

from gateway.capture.read.reader import Recording
from gateway.capture.read.route_input import RouteInput
from gateway.capture.read.standard import with_standard_payloads
from gateway.capture.read.times import Time
from gateway.capture.read.traffic import Traffic
from gateway.capture.replay.playback import Plan, Playback
from gateway.capture.replay.player import MAX_SPEED, MIN_SPEED, Player
from gateway.cli import options, terminal
from gateway.cli.keys import key_presses
from gateway.cli.rules import rules_option
from gateway.config.endpoint import Endpoint
from gateway.config.frame import Place
from gateway.config.values import Address
from gateway.daemon.signals import on_signals
from gateway.daemon.status import status_line
from gateway.dis.datagrams import Datagrams
from gateway.endpoints.udp.transport import Transport
from gateway.engine.counters import Counters
from gateway.engine.offline import OfflineRoute, with_standard_frames
from gateway.engine.selection import Selection
from gateway.errors import InputError, RunError
from gateway.formats.logs.columns import Column
from gateway.formats.logs.titles import TrackOptions
from gateway.logs import NoticeLog, background_logging, log
from gateway.text import count_of

_SPEED = options.Parsed(
    "x|max",
    lambda text: math.inf if text.lower() == "max" else options.number(text, MIN_SPEED, MAX_SPEED),
)
_KEYS = "space pauses, + and - change speed, left and right skip 10 s, q quits"
# A larger file would keep the user waiting just to size the progress bar.
_MAX_MEASURED_BYTES = 200 << 20


class _WithFrames:
    """A recording whose stored frames let rules judge its places. It can be read many times."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording

    def __iter__(self) -> Iterator[Datagrams]:
        return with_standard_payloads(self._recording, self._recording.warn)


def _duration(recording: Recording) -> float | None:
    """Returns the recording's length in seconds, or None if it would take too long to find."""
    if recording.path.stat().st_size > _MAX_MEASURED_BYTES:
        return None
    times = [(batch.time[0], batch.time.max()) for batch in recording]
    return float(max(last for _, last in times) - times[0][0]) if times else 0.0


async def _run_terminal(
    player: Player, pressed: Callable[[], str] | None, total: float | None
) -> None:
    """Reads keys and updates the progress bar.

    The bar's own thread draws it, so a paused console does not hold up the replay.
    """
    console, playback = terminal.console(stderr=True), player.playback
    columns = BarColumn(), TextColumn("{task.description}", markup=False)
    with Progress(
        *columns,
        console=console,
        transient=True,
        disable=not console.is_terminal,
    ) as bar:
        task = bar.add_task("", total=total)
        while pressed or console.is_terminal:
            for key in pressed() if pressed else "":
                player.press(key)
            position = playback.position(player.now())
            state = (
                "paused" if playback.paused else f"x{playback.speed:g}" if player.paced else "max"
            )
            of = "" if total is None else f" of {total:.1f}"
            words = f"{position:.1f}{of} s, {state}, {count_of(player.datagrams_sent, 'datagram')}"
            bar.update(task, completed=position, description=words)
            await asyncio.sleep(0.1)


async def _play(
    playback: Playback,
    route: OfflineRoute | None,
    to: Address,
    endpoint: Endpoint,
    counters: Counters,
    plan: Plan,
    total: float | None,
) -> int:
    """Plays to the end, or until the user quits, and returns how many datagrams were sent."""
    sender = Transport().sender(to, endpoint, counters)

    async def send(batch: Datagrams) -> None:
        sender.send(batch)
        await sender.drained()

    player = Player(playback, route, send, paced=plan.speed < math.inf)
    on_signals(lambda: player.press("q"), "SIGINT", "SIGTERM", "SIGBREAK")
    with key_presses() as pressed:
        if pressed:
            log.info(_KEYS)
        terminal_task = asyncio.create_task(_run_terminal(player, pressed, total))
        await asyncio.sleep(0)
        try:
            await player.play()
        finally:
            terminal_task.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await terminal_task
            await sender.close()
    return player.datagrams_sent


@click.command()
@click.argument("file", type=options.FILE)
@click.option("--to", type=options.DESTINATION, required=True, help="The address to send to.")
@click.option("--speed", type=_SPEED, default=1.0, help="A multiple of real time, or max.")
@options.start
@options.end
@click.option(
    "--max-gap", type=options.SECONDS, default=math.inf, help="Shorten longer gaps to this length."
)
@click.option("--loop", is_flag=True, help="Start again at the end.")
@click.option(
    "--verbatim",
    is_flag=True,
    help="Send the recorded bytes, without new timestamps or scaled rates.",
)
@options.config
@options.route
@options.port
@rules_option
@options.aligned_at
@options.column
@options.interface
@click.option(
    "--ttl",
    type=click.IntRange(0, 255),
    help="The IP time to live. For multicast it is 1 by default.",
)
@background_logging()
def replay(
    file: Path,
    to: Address,
    speed: float,
    start: Time | None,
    end: Time | None,
    max_gap: float,
    loop: bool,
    verbatim: bool,
    config: Path | None,
    route: str | None,
    port: int | None,
    selection: Selection,
    aligned_at: Place | None,
    columns: tuple[Column, ...],
    interface: str | None,
    ttl: int | None,
) -> None:
    """Send a recording or a flight log to the network.

    Timestamps and rates are adjusted, so that receivers dead-reckon correctly at any speed.
    """
    chosen = options.choose_route(config, route)
    recording = options.open_rereadable(file, port, TrackOptions(aligned_at, columns))
    recording.heartbeats = True
    options.log_altitude_without_unit(recording)
    traffic = Traffic([recording], start=start, end=end)
    notices, offline, frame, given = NoticeLog(), None, None, None
    batches: Iterable[Datagrams] = _WithFrames(recording) if selection else recording
    lead_s = 0.0  # From the recording's first datagram to the first one that is played.
    if chosen:
        settings, name = chosen
        source = settings.named_routes()[name].source
        frame = settings.endpoints[source].model_copy(update={"allow_sources": ()})
        batches = given = RouteInput(whole := Traffic([recording]), source, frame)
        lead_s = next((float(batch.time[0]) - whole.origin for batch in given), 0.0)
        if not verbatim:
            settings = with_standard_frames(settings, name, source=True)
        offline = OfflineRoute(settings, name, notices)
    rows = recording.flight_log.row_positions() if recording.is_flight_log else ()
    start_s, end_s = max(round(traffic.start_s - lead_s, 6), 0.0), round(traffic.end_s - lead_s, 6)
    plan = Plan(speed, start_s, end_s, loop, verbatim, frame, max_gap, rows, selection)
    playback = Playback(batches, plan, notices)
    if playback.starts_past_end or end_s < start_s:
        if given:
            given.log_left_out()
        since = f" from {traffic.start_s:g} s on" * (traffic.start_s > 0)
        raise InputError(f"{recording.name} has nothing to send{since}")
    total = _duration(recording) if terminal.console(stderr=True).is_terminal else None
    counters, endpoint = Counters("replay", (), notices), Endpoint(interface=interface, ttl=ttl)
    sent = asyncio.run(
        _play(playback, offline, to, endpoint, counters, plan, total and min(total - lead_s, end_s))
    )
    notices.flush(everything=True)
    if given:
        given.log_left_out()
    if offline:
        # The playback does the first part of the source's work, so its drops are the source's.
        source_counters = offline.engine.endpoints[offline.route.source]
        source_counters.dropped.update(playback.dropped)
        source_counters.counts["received"] += playback.dropped.total()
        log.info("route %s: %s", offline.route.name, status_line(offline.engine.snapshot()))
    if lost := counters.lost.total():
        raise RunError(f"{lost:,} of {count_of(sent, 'datagram')} could not be sent to {to}")
    log.info("sent %s to %s", count_of(sent, "datagram"), to)
