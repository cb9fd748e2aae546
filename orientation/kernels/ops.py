"""The functions that differ between Python floats and NumPy arrays."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

# A float, or an array of them. A union would need a cast at every use.
Real: TypeAlias = Any
Vec: TypeAlias = tuple[Real, Real, Real]
Quat: TypeAlias = tuple[Real, Real, Real, Real]
Rows: TypeAlias = tuple[Vec, Vec, Vec]


@dataclass(frozen=True, slots=True)
class Ops:
    """The mathematical functions for one kind of component: `FLOATS` or `ARRAYS`.

    Both branches of `where` are evaluated, so each must be safe for every input.
    """

    sin: Callable[[Real], Real]
    cos: Callable[[Real], Real]
    sqrt: Callable[[Real], Real]
    atan2: Callable[[Real, Real], Real]
    maximum: Callable[[Real, Real], Real]
    where: Callable[[Real, Real, Real], Real]
    any: Callable[[Real], Real]
    sinh: Callable[[Real], Real]
    asinh: Callable[[Real], Real]
    whole: Callable[[Real], Real]  # Rounds toward zero, to an index.
    take: Callable[[Any, Real], Real]  # From a flat array.


def _choose(condition: bool, if_true: float, if_false: float) -> float:
    return if_true if condition else if_false


def _greater(first: float, second: float) -> float:
    """Quicker than the built-in `max`."""
    return second if second > first else first


FLOATS = Ops(
    *(math.sin, math.cos, math.sqrt, math.atan2, _greater, _choose, bool, math.sinh, math.asinh),
    whole=int,
    take=np.ndarray.item,
)
ARRAYS = Ops(
    *(np.sin, np.cos, np.sqrt, np.arctan2, np.maximum, np.where, np.count_nonzero),
    *(np.sinh, np.arcsinh),
    whole=lambda values: values.astype(np.intp),
    # NaN gives an index out of range. Clipping is harmless, because the result is NaN anyway.
    take=lambda table, index: table.take(index, mode="clip"),
)
