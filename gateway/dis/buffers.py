"""Reads and writes one field of many PDUs at once, wherever in a flat buffer they lie."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Bytes: TypeAlias = NDArray[np.uint8]
Ints: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]

U32, I64 = np.dtype(">u4"), np.dtype(">i8")
F32, F64 = np.dtype(">f4"), np.dtype(">f8")

_OPAQUE = {size: np.dtype(f"V{size}") for size in (12, 24, 144)}
# Up to this many spans, copying each as a slice is quicker than grouping them by length.
_FEW_SPANS = 8


def window(data: Bytes, dtype: np.dtype[Any]) -> Array:
    """Returns a view whose element i is the value that starts at byte i."""
    count = len(data) - dtype.itemsize + 1
    if count <= 0:
        return np.empty(0, dtype)
    return np.ndarray((count,), dtype, data.data, 0, (1,))


def blocks(data: Bytes, size: int) -> Array:
    """Returns a `window` of opaque blocks of `size` bytes, which NumPy copies whole."""
    return window(data, _OPAQUE.get(size) or np.dtype(f"V{size}"))


def read_ints(data: Bytes, at: Ints, dtype: np.dtype[Any]) -> Ints:
    values: Ints = window(data, dtype)[at].astype(np.int64)
    return values


def read_vectors(data: Bytes, at: Ints, dtype: np.dtype[Any]) -> Floats:
    """Returns the three numbers at each offset, in an array of shape (3, n)."""
    packed = blocks(data, 3 * dtype.itemsize)[at].view(dtype)
    vectors: Floats = packed.reshape(-1, 3).T.astype(np.float64, order="C")
    return vectors


def starts_of(lengths: Ints) -> Ints:
    """Returns where each span starts when the spans are laid end to end."""
    starts: Ints = lengths.cumsum() - lengths
    return starts


def copy_spans(target: Bytes, to: Ints, source: Bytes, start: Ints, length: Ints) -> None:
    """Copies spans of bytes. If two have the same target and length, the later one wins."""
    if len(start) <= _FEW_SPANS:
        for t, s, n in zip(to.tolist(), start.tolist(), length.tolist(), strict=True):
            target[t : t + n] = source[s : s + n]
    elif not np.count_nonzero(length != length[0]):
        if size := int(length[0]):
            blocks(target, size)[to] = blocks(source, size)[start]
    else:
        for size in np.unique(length[length > 0]).tolist():
            rows = length == size
            blocks(target, size)[to[rows]] = blocks(source, size)[start[rows]]


def gather_spans(source: Bytes, start: Ints, length: Ints) -> tuple[Bytes, Ints]:
    """Returns a new buffer with the spans end to end, and where each starts in it."""
    to = starts_of(length)
    target = np.empty(int(length.sum()), np.uint8)
    copy_spans(target, to, source, start, length)
    return target, to


def ints(values: ArrayLike) -> Ints:
    return np.array(values, np.int64)


def where(mask: Array) -> Ints:
    """Returns the rows at which a one-dimensional mask is true."""
    return mask.nonzero()[0]


def some(mask: Array) -> bool:
    """Does what `mask.any()` does, at a third of its cost on a short array."""
    return bool(np.count_nonzero(mask))


def every(mask: Array) -> bool:
    return bool(np.count_nonzero(mask) == mask.size)


def any_along(array: Array, axis: int | tuple[int, ...]) -> Mask:
    """Does what `array.any(axis)` does, but tells the type checker that it is an array."""
    return np.asarray(array.any(axis))
