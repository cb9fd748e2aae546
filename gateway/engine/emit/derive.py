"""Estimates, from successive reports, the rates that a sender leaves at zero.

Once a sender has given a rate for an entity, its zeros for that rate are believed too.
"""

import numpy as np

from gateway.dis import layout
from gateway.dis.buffers import Floats, Ints, Mask, any_along, some
from gateway.dis.columns import compute
from gateway.dis.reckoning import (
    ACCELERATES,
    ATTITUDE,
    POSITION,
    ROTATES,
    SPIN,
    TURN,
    VELOCITY,
    is_deactivated,
    is_frozen,
    write_rates,
)
from gateway.engine.emit.timeline import Placed
from gateway.engine.reports import BY_ARRIVAL, MADE_HERE
from gateway.engine.storage import Columns
from orientation.kernels.quaternion import turn_between

# Differences over less time than this are mostly rounding, or network jitter.
_BASELINE_S, _ARRIVAL_BASELINE_S, _FIRST_BASELINE_S = 0.1, 0.25, 0.01
# Below these a velocity, acceleration or spin is rounding, and the PDU is left alone.
_NOISE = np.array([[1e-3], [1e-3], [1e-5]])
_FASTEST_START_M_S = 1000.0
_ALGORITHM_FOR = np.array([[2, 5], [3, 4]], np.uint8)  # By whether it rotates, and accelerates.
_RATES = slice(VELOCITY.start, SPIN.stop)


def _length(vectors: Floats) -> Floats:
    length: Floats = np.sqrt((vectors * vectors).sum(axis=-2))
    return length


class RateEstimator(Columns):
    def __init__(self, teleport_m: float) -> None:
        super().__init__()
        self._teleport_m = teleport_m
        self._given = self.column("_given", False, 3)
        # The report that differences are taken from, and the seconds since it.
        self._anchor = self.column("_anchor", 0.0, VELOCITY.stop)
        self._since = self.column("_since", np.nan)
        # The mean velocity up to the anchor, over how long, and whether it was believed.
        self._chord = self.column("_chord", 0.0, 3)
        self._chord_span = self.column("_chord_span", 0.0)
        self._chord_sound = self.column("_chord_sound", False)
        self._rates = self.column("_rates", 0.0, 3, 3)

    def _estimate(self, slots: Ints, motion: Floats) -> None:
        anchor, span, old_chord = self._anchor[:, slots], self._since[slots], self._chord[:, slots]
        velocity_given, old_span = self._given[0, slots], self._chord_span[slots]
        chord = (motion[POSITION] - anchor[POSITION]) / span
        expected = np.where(velocity_given, motion[VELOCITY], self._rates[0][:, slots])
        # A leap is a teleport, unless the next interval keeps up the same pace.
        sound = _length(chord - expected) <= self._teleport_m / span + _length(expected)
        sound |= _length(chord - old_chord) <= 0.5 * _length(old_chord)
        sound |= (old_span == 0) & (_length(chord) <= _FASTEST_START_M_S)
        from_chords = (chord - old_chord) / (0.5 * (span + old_span)) * self._chord_sound[slots]
        from_velocities = (motion[VELOCITY] - anchor[VELOCITY]) / span
        acceleration = np.where(velocity_given, from_velocities, from_chords)
        at_rest = ~np.where(velocity_given, motion[VELOCITY], chord).any(axis=0)
        acceleration *= sound & ~at_rest
        velocity = np.where(sound, chord + 0.5 * span * acceleration, expected)
        spin = compute(turn_between, anchor[ATTITUDE], motion[ATTITUDE]) / span * sound
        self._rates[..., slots] = velocity, acceleration, spin
        self._chord[:, slots], self._chord_span[slots], self._chord_sound[slots] = (
            chord,
            span,
            sound,
        )
        self._anchor[:, slots], self._since[slots] = motion[: VELOCITY.stop], 0.0

    def complete(self, placed: Placed) -> Mask:
        """Fills in `placed.motion` and patches the PDUs. Returns which it changed."""
        states, slots, motion = placed.states, placed.slots, placed.motion
        self._since[slots] += placed.gap
        still = is_frozen(states) | is_deactivated(states) | (placed.basis == MADE_HERE)
        if some(restart := placed.first | still | np.isnan(self._since[slots])):
            self.reset(slots[restart])
            self._anchor[:, slots[restart]] = motion[: VELOCITY.stop, restart]
            self._since[slots[restart & ~still]] = 0.0
        reported = motion[_RATES].reshape(3, 3, -1)
        self._given[:, slots] |= reported.any(axis=1)
        baseline = np.where(self._chord_span[slots] > 0, _BASELINE_S, _FIRST_BASELINE_S)
        baseline[placed.basis == BY_ARRIVAL] = _ARRIVAL_BASELINE_S
        if some(due := self._since[slots] >= baseline - 1e-4):
            self._estimate(slots[due], motion[:, due])

        estimated = self._rates[..., slots]
        estimated[0] += estimated[1] * np.nan_to_num(self._since[slots])
        used = ~self._given[:, slots] & (_length(estimated) > _NOISE) & (_length(estimated) < 1e9)
        changed = any_along(used, 0)
        if some(changed):
            rates = np.where(used[:, None], estimated, reported)
            motion[_RATES], motion[TURN, changed] = rates.reshape(9, -1), 0.0
            old = states.byte(layout.ALGORITHM)
            rotates, accelerates = ROTATES[old] | used[2], ACCELERATES[old] | rates[1].any(axis=0)
            algorithm = _ALGORITHM_FOR[rotates.astype(int), accelerates.astype(int)]
            states.data[states.start[changed] + layout.ALGORITHM] = algorithm[changed]
            write_rates(states.take(changed), motion[:, changed])
        return changed
