"""Keeps a capture's time going forward where the capturing host's clock was set back."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from gateway.dis.buffers import where
from gateway.dis.datagrams import Datagrams
from gateway.text import count_of, duration_text

# Less than this is the disorder of several queues or interfaces, and is left as it is.
LEAST_STEP_S = 1.0


def steadied(batches: Iterable[Datagrams], warn: Callable[[str], None]) -> Iterator[Datagrams]:
    """After a step, time goes on at the pace that it had. No batch may be empty."""
    last, shift, pace, steps = None, 0.0, 0.0, 0
    for batch in batches:
        leaps = np.diff(batch.time, prepend=batch.time[0] if last is None else last)
        changes, before = np.zeros(len(batch)), shift
        for row in where(abs(leaps) > LEAST_STEP_S).tolist():
            leap = float(leaps[row])
            if leap < 0:
                pace = min(abs(float(leaps[row - 1])), LEAST_STEP_S) if row else pace
                changes[row], steps = pace - leap, steps + 1
                if steps == 1:
                    warn(
                        f"the capture's clock steps back by {duration_text(-leap)}; the packets"
                        " stay in their order, and the later ones' times are moved up"
                    )
            elif leap > shift - 2 * LEAST_STEP_S:  # The clock has been put right again.
                changes[row] = -min(shift, leap)
            shift += changes[row]
        last, pace = batch.time[-1], min(abs(float(leaps[-1])), LEAST_STEP_S)
        yield batch.at_times(batch.time + before + changes.cumsum()) if steps else batch
    if steps > 1:
        warn(f"the capture's clock steps back {count_of(steps, 'time')} in all")
