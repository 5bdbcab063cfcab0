"""Layers of a grid that need not fit in memory, since the large ones lie on disk."""

from __future__ import annotations

import mmap
import os
import tempfile

import numpy as np
from numpy.typing import DTypeLike

from geo.core.errors import InputError

_MOST_BYTES_IN_MEMORY = 64 << 20
_COPIED_CELLS = 1 << 25  # at a time, so that a layer on disk is never all in memory


def scratch(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """An array of zeros. A large one lies in a nameless temporary file, which goes with it."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    if size <= _MOST_BYTES_IN_MEMORY:
        return np.zeros(shape, dtype)
    try:
        with tempfile.TemporaryFile() as file:
            file.truncate(size)
            if hasattr(os, "posix_fallocate"):  # or a full disk would kill the process later
                os.posix_fallocate(file.fileno(), 0, size)
            return np.ndarray(shape, dtype, mmap.mmap(file.fileno(), size))
    except OSError as error:
        raise InputError(
            f"A working file of {size / 1e9:,.1f} GB could not be made in {tempfile.gettempdir()} "
            f"({error.strerror}). Free some space, or set TMPDIR to a folder on a larger disk."
        ) from None


def scratch_copy(layer: np.ndarray) -> np.ndarray:
    copy = scratch(layer.shape, layer.dtype)
    source, target = layer.ravel(), copy.ravel()
    for start in range(0, layer.size, _COPIED_CELLS):
        target[start : start + _COPIED_CELLS] = source[start : start + _COPIED_CELLS]
        release(layer, copy)
    return copy


def release(*arrays: np.ndarray) -> None:
    """Give back the memory that `scratch` arrays on disk are using. Their values stay."""
    for array in arrays:
        base: object = array
        while isinstance(base, np.ndarray):
            base = base.base
        if isinstance(base, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
            base.madvise(mmap.MADV_DONTNEED)
