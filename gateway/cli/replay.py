"""`replay`: sends a recording, on its own schedule."""

import asyncio
import contextlib
import math
from collections.abc import Callable
from pathlib import Path

import click
from rich.progress import BarColumn, Progress, TextColumn

from gateway.capture.read.reader import Recording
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
from gateway.logs import NoticeLog, log
from gateway.text import count_of

_SPEED = options.Parsed(
    "x|max",
    lambda text: math.inf if text.lower() == "max" else options.number(text, MIN_SPEED, MAX_SPEED),
)
_KEYS = "space pauses, + and - change speed, left and right skip 10 s, q quits"
# A larger file would keep the user waiting just to size the progress bar.
_MEASURED_BYTES = 200 << 20


def _duration(recording: Recording) -> float | None:
    if recording.path.stat().st_size > _MEASURED_BYTES:
        return None
    times = [(batch.time[0], batch.time.max()) for batch in recording]
    return float(max(last for _, last in times) - times[0][0]) if times else 0.0


async def _attend(player: Player, pressed: Callable[[], str] | None, total: float | None) -> None:
    """Reads keys and draws the progress bar."""
    console, playback = terminal.console(stderr=True), player.playback
    columns = BarColumn(), TextColumn("{task.description}", markup=False)
    with Progress(
        *columns,
        console=console,
        auto_refresh=False,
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
            bar.update(task, completed=position, description=words, refresh=True)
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
    sender = Transport().sender(to, endpoint, counters)

    async def send(batch: Datagrams) -> None:
        sender.send(batch)
        await sender.drained()

    player = Player(playback, route, send, paced=plan.speed < math.inf)
    on_signals(lambda: player.press("q"), "SIGINT", "SIGTERM", "SIGBREAK")
    with key_presses() as pressed:
        if pressed:
            log.info(_KEYS)
        attending = asyncio.create_task(_attend(player, pressed, total))
        await asyncio.sleep(0)
        try:
            await player.play()
        finally:
            attending.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await attending
            await sender.close()
    return player.datagrams_sent


@click.command()
@click.argument("file", type=options.FILE)
@click.option("--to", type=options.DESTINATION, required=True, help="Where to send.")
@click.option("--speed", type=_SPEED, default=1.0, help="Times real time, or max.")
@options.start
@options.end
@click.option("--max-gap", type=options.SECONDS, default=math.inf, help="Cut gaps to this length.")
@click.option("--loop", is_flag=True, help="Start again at the end.")
@click.option("--verbatim", is_flag=True, help="Send the recorded bytes: no new stamps or rates.")
@options.config
@options.route
@options.port
@rules_option
@options.aligned_at
@options.column
@options.interface
@click.option("--ttl", type=click.IntRange(0, 255), help="Hops; 1 for multicast by default.")
def replay(
    file: Path,
    to: Address,
    speed: float,
    start: float,
    end: float,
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
    """Send a recording or a flight log, so that receivers dead-reckon it rightly."""
    options.check_cut(start, end)
    chosen = options.choose_route(config, route)
    recording = options.open_rereadable(file, port, TrackOptions(aligned_at, columns))
    recording.heartbeats = True
    options.tell_of_bare_altitude(recording)
    notices, offline, frame = NoticeLog(), None, None
    if chosen:
        settings, name = chosen
        source = settings.endpoints[settings.named_routes()[name].source]
        frame = source.model_copy(update={"allow_sources": ()})
        if not verbatim:
            settings = with_standard_frames(settings, name, source=True)
        offline = OfflineRoute(settings, name, notices)
    rows = recording.flight_log.row_positions() if recording.is_flight_log else ()
    plan = Plan(speed, start, end, loop, verbatim, frame, max_gap, rows, selection)
    playback = Playback(recording, plan, notices)
    if playback.starts_past_end:
        raise InputError(
            f"{recording.name} has nothing to send" + f" from {start:g} s on" * (start > 0)
        )
    total = _duration(recording) if terminal.console(stderr=True).is_terminal else None
    counters, endpoint = Counters("replay", (), notices), Endpoint(interface=interface, ttl=ttl)
    sent = asyncio.run(
        _play(playback, offline, to, endpoint, counters, plan, total and min(total, end))
    )
    notices.flush(everything=True)
    if offline:
        log.info("route %s: %s", offline.route.name, status_line(offline.engine.snapshot()))
    if lost := counters.lost.total():
        raise RunError(f"{lost:,} of {count_of(sent, 'datagram')} could not be sent to {to}")
    log.info("sent %s to %s", count_of(sent, "datagram"), to)
