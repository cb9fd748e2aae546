"""Keeps a capture's time going forward where the capturing host's clock was set back."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from gateway.capture.read.marks import Mark
from gateway.dis.buffers import where
from gateway.dis.datagrams import Datagrams
from gateway.text import count_of, duration_text

# A smaller step back is only reordering between queues or interfaces, and is left as it is.
MIN_STEP_S = 1.0


def without_clock_steps(
    batches: Iterable[Datagrams | Mark], warn: Callable[[str], None]
) -> Iterator[Datagrams | Mark]:
    """Shifts the times that follow each step back. No batch may be empty.

    The first packet after a step follows at the same interval as the packet before it did. For
    example, the times 10.0, 10.1, 4.0, 4.1 become 10.0, 10.1, 10.2, 10.3.
    """
    last: Any = None
    shift, interval, steps = 0.0, 0.0, 0
    for batch in batches:
        if isinstance(batch, Mark):
            is_after_step = last is not None and batch.time < last - MIN_STEP_S
            yield Mark(float((last if is_after_step else batch.time) + shift), batch.text)
            continue
        jumps = np.diff(batch.time, prepend=batch.time[0] if last is None else last)
        changes, before = np.zeros(len(batch)), shift
        for row in where(abs(jumps) > MIN_STEP_S).tolist():
            jump = float(jumps[row])
            if jump < 0:
                interval = min(abs(float(jumps[row - 1])), MIN_STEP_S) if row else interval
                changes[row], steps = interval - jump, steps + 1
                if steps == 1:
                    warn(
                        f"the capture's clock steps back by {duration_text(-jump)}; the packets"
                        " stay in their order, and the later ones' times are moved up"
                    )
            elif jump > shift - 2 * MIN_STEP_S:  # The clock was set forward again.
                changes[row] = -min(shift, jump)
            shift += changes[row]
        last, interval = batch.time[-1], min(abs(float(jumps[-1])), MIN_STEP_S)
        yield batch.at_times(batch.time + before + changes.cumsum()) if steps else batch
    if steps > 1:
        warn(f"the capture's clock steps back {count_of(steps, 'time')} in all")
