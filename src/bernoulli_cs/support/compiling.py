"""How every loop is compiled.

Numba's cache watches only a loop's own file. After a change here, delete the ``.nbi`` files.
"""

import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba

# Without forceinline, a caller holds its own copy of each callee, optimised a second time and so
# summed in another order. The run that compiles uses the original and later runs use the copy.
OPTIONS: dict[str, Any] = {
    "fastmath": True,
    "forceinline": True,
    "nogil": True,
    "error_model": "numpy",
}


def _is_whole(path: Path) -> bool:
    """Numba's files are pickles, which end with a stop mark."""
    with path.open("rb") as file:
        is_empty = file.seek(0, os.SEEK_END) == 0
        file.seek(0 if is_empty else -1, os.SEEK_END)
        return file.read() == pickle.STOP


def _repair_cache(loop: Any) -> None:
    """Remove what a crash or a full disk has cut short, so that it is compiled again."""
    for path in Path(loop.stats.cache_path).glob(f"*.{loop.__name__}-*.nb[ic]"):
        if not _is_whole(path):
            path.unlink()


def compiled(function: Callable[..., Any]) -> Any:
    """``function`` under Numba, kept on disk wherever there is a folder that can be written."""
    with suppress(RuntimeError, OSError):  # Numba's way to say that there is none
        loop = numba.njit(cache=True, **OPTIONS)(function)
        _repair_cache(loop)
        return loop
    return numba.njit(**OPTIONS)(function)
