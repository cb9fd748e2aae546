"""Runs a formula over a batch: on Python floats when it is small, on arrays when it is large."""

from collections.abc import Callable, Sequence

import numpy as np

from gateway.dis.buffers import Array, Floats
from orientation.kernels.ops import ARRAYS, FLOATS, Real

# A NumPy call costs about as much as this many float operations.
SMALL_BATCH = 12


def compute(formula: Callable[..., Sequence[Real]], *inputs: Array) -> Floats:
    """Calls `formula(xp, *inputs)`. Each input is (n,) or (k, n); the result is (results, n)."""
    count = inputs[0].shape[-1]
    if 0 < count <= SMALL_BATCH:
        try:
            rows = zip(*[block.T.tolist() for block in inputs], strict=True)
            return np.array([formula(FLOATS, *row) for row in rows], np.float64).T
        except (ArithmeticError, ValueError):
            pass  # Floats raise where arrays give NaN, which callers look for.
    results = formula(ARRAYS, *inputs)
    out = np.empty((len(results), count))
    for index, result in enumerate(results):
        out[index] = result
    return out
