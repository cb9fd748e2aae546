"""Orders what several sockets have received, so that an original comes before its looped copy.

The loop guard believes whichever it sees first, and sockets are read one after another.
"""

from collections.abc import Callable, Collection, Iterator, Mapping

from gateway.dis.buffers import every, some
from gateway.dis.datagrams import Datagrams, PackedAddress, concatenate

# Under a flood something is always newer than the last look, and the loop must get its turn.
_MOST_LOOKS = 8

Repeaters = Callable[[], Collection[PackedAddress]]
Batches = Iterator[tuple[str, Datagrams]]


def _count_until(batch: Datagrams, time: float) -> int:
    return len(batch) if every(old := batch.time <= time) else int(old.argmin())


def _earliest_first(batches: dict[str, Datagrams]) -> list[tuple[str, Datagrams]]:
    return sorted(((n, b) for n, b in batches.items() if len(b)), key=lambda each: each[1].time[0])


def _ordered(due: dict[str, Datagrams], repeaters: Repeaters) -> Batches:
    """Strict order of time would cut busy batches to pieces, so it is kept only at their start."""
    # Two cuts reach the first copy, if there is one, and so show who the repeater is.
    for _cut in range(2):
        if len(queue := _earliest_first(due)) > 1:
            (name, batch), (_, rival) = queue[:2]
            count = max(_count_until(batch, rival.time[0]), 1)
            yield name, batch.take(slice(count))
            due = due | {name: batch.take(slice(count, None))}
    queue = _earliest_first(due)
    repeated = []
    for name, batch in queue:
        if some(rows := batch.sent_by(repeaters() if len(queue) > 1 else ())):
            repeated.append((name, batch.take(rows)))
            batch = batch.take(~rows)
        if len(batch):
            yield name, batch
    yield from repeated


def originals_first(
    first: dict[str, Datagrams],
    readers: Mapping[str, Callable[[], Datagrams | None]],
    repeaters: Repeaters,
) -> Batches:
    """`first` has been read already. `repeaters` gives the senders known to bring copies."""
    waiting = first
    for _ in range(_MOST_LOOKS):
        # Once every socket has been read again, nothing older than this is left unread.
        horizon = max(batch.time.max() for batch in waiting.values())
        for name, read in readers.items():
            if batch := read():
                waiting[name] = concatenate([waiting[name], batch]) if name in waiting else batch
        due, later = {}, {}
        for name, batch in waiting.items():
            count = _count_until(batch, horizon)
            due[name], later[name] = batch.take(slice(count)), batch.take(slice(count, None))
        yield from _ordered(due, repeaters)
        if not (waiting := {name: batch.compact() for name, batch in later.items() if len(batch)}):
            return
    yield from _ordered(waiting, repeaters)
