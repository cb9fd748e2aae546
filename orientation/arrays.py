"""Checks and broadcasts the caller's arrays, and runs the kernels over them."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from orientation.kernels.ops import ARRAYS, FLOATS, Real, Vec

Floats: TypeAlias = NDArray[np.float64]

# A kernel takes this many values at a time, so that its temporaries stay in the processor's cache.
_BLOCK = 8192
_REAL = (float, int)


def checked(value: ArrayLike, name: str, *tail: int) -> Floats:
    """Converts an argument to finite floats whose shape ends in `tail`, or raises ValueError."""
    try:
        if np.iscomplexobj(value):
            raise TypeError
        array = np.asarray(value, np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be real numbers in a regular array") from None
    if tail and array.shape[-len(tail) :] != tail:
        wanted = ", ".join(map(str, tail))
        raise ValueError(f"{name} must have shape (..., {wanted}), not {array.shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinity")
    return array


def single_vector(value: Any) -> Vec | None:
    """Returns the components of one finite 3-vector, and None for anything else.

    This is a shortcut past `checked`, which takes ten times as long, for calls in an inner loop.
    """
    items = value.tolist() if type(value) is np.ndarray and value.ndim == 1 else value
    if type(items) in (list, tuple) and len(items) == 3:
        x, y, z = items
        are_numbers = isinstance(x, _REAL) and isinstance(y, _REAL) and isinstance(z, _REAL)
        if are_numbers and math.isfinite(x + y + z):
            return x, y, z
    return None


def checked_angles(value: ArrayLike, name: str, degrees: bool, *tail: int) -> Floats:
    array = checked(value, name, *tail)
    return np.radians(array) if degrees else array


def checked_positive(value: ArrayLike, name: str) -> Floats:
    array = checked(value, name)
    if (array <= 0).any():
        raise ValueError(f"{name} must be greater than zero")
    return array


def one_of(value: str, name: str, *valid: str) -> str:
    if value not in valid:
        raise ValueError(f"{name} must be {' or '.join(map(repr, valid))}, not {value!r}")
    return value


def safe_to_square(array: Floats, name: str) -> Floats:
    """Returns vectors in the same directions, rescaled if squaring would overflow or underflow."""
    squared = np.einsum("...i,...i", array, array)
    if ((squared > 1e-200) & (squared < 1e200)).all():
        return array
    largest = abs(array).max(axis=-1, keepdims=True)
    if not largest.all():
        raise ValueError(f"{name} is zero, so it has no direction")
    scaled: Floats = array / largest
    return scaled


def unit(array: Floats, name: str) -> Floats:
    scaled = safe_to_square(array, name)
    result: Floats = scaled / np.sqrt(np.einsum("...i,...i", scaled, scaled))[..., None]
    return result


def frozen(array: ArrayLike) -> Floats:
    """Returns a read-only copy."""
    copy = np.array(array, np.float64)
    copy.flags.writeable = False
    return copy


def common_shape(*shapes: tuple[int, ...]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        listed = " and ".join(map(str, shapes))
        raise ValueError(f"the shapes {listed} do not broadcast together") from None


def evaluate(kernel: Callable[..., Sequence[Real]], *inputs: Floats) -> Floats:
    """Calls `kernel(xp, *inputs)`. Inputs and result have their components on the last axis."""
    if all(array.ndim == 1 for array in inputs):
        return np.array(kernel(FLOATS, *[array.tolist() for array in inputs]), np.float64)
    shape = common_shape(*[array.shape[:-1] for array in inputs])
    count = math.prod(shape)
    flat = [np.broadcast_to(a, (*shape, a.shape[-1])).reshape(count, a.shape[-1]) for a in inputs]
    out: Any = None
    for start in range(0, max(count, 1), _BLOCK):
        rows = slice(start, start + _BLOCK)
        results = kernel(ARRAYS, *[np.ascontiguousarray(array[rows].T) for array in flat])
        if out is None:
            out = np.empty((count, len(results)))
        for column, result in enumerate(results):
            out[rows, column] = result
    shaped: Floats = out.reshape(*shape, out.shape[1])
    return shaped


def stack(*components: Floats) -> Floats:
    common_shape(*[component.shape for component in components])
    return np.stack(np.broadcast_arrays(*components), axis=-1)
