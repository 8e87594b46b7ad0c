"""Reading a user's .npy and .npz files, without ever unpickling them."""

import math
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from bernoulli_cs.support.errors import InputError
from bernoulli_cs.support.files import unreadable
from bernoulli_cs.support.limits import MAX_ARRAY_BYTES


def _check_header(file: IO[bytes], path: Path, mapped: bool = False) -> None:
    if npy_format.read_magic(file) == (1, 0):
        shape, _, dtype = npy_format.read_array_header_1_0(file)
    else:
        shape, _, dtype = npy_format.read_array_header_2_0(file)
    if dtype.hasobject:
        raise InputError(f"{path} holds pickled Python objects. Save a plain numeric array.")
    if not mapped and math.prod(shape) * dtype.itemsize > MAX_ARRAY_BYTES:
        raise InputError(
            f"{path} holds an array of shape {shape}, over the limit of "
            f"{MAX_ARRAY_BYTES >> 30} GiB. Split or shrink it."
        )


def read_arrays(path: Path, mapped: bool = False) -> dict[str, np.ndarray]:
    """Every array in the file by name; a .npy file's is named "" and can be memory-mapped."""
    try:
        with path.open("rb") as file:
            if file.read(2) != b"PK":
                file.seek(0)
                _check_header(file, path, mapped)
                return {"": np.load(path, allow_pickle=False, mmap_mode="r" if mapped else None)}
        with zipfile.ZipFile(path) as archive:
            for member in archive.namelist():
                with archive.open(member) as stream:
                    _check_header(stream, path)
        with np.load(path, allow_pickle=False) as arrays:
            return dict(arrays)
    except InputError:
        raise
    except (ValueError, EOFError, zipfile.BadZipFile, zlib.error):
        raise unreadable(path) from None


def pick_array(arrays: Mapping[str, np.ndarray], names: Sequence[str], path: Path) -> np.ndarray:
    """The only array of a file, or else the first of ``names`` in it. It must be numeric."""
    found = list(arrays) if len(arrays) == 1 else [name for name in names if name in arrays]
    if not found:
        raise InputError(f"{path} holds the arrays {sorted(arrays)}. Name one '{names[0]}'.")
    array = arrays[found[0]]
    if array.dtype.kind not in "biufc":
        raise InputError(f"{path} holds {array.dtype} values. Save a numeric array.")
    return array
