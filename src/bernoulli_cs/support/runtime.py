"""Threads and memory, for the whole process. Importing the library changes nothing."""

import ctypes
import os
import platform
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from threading import Event
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController, threadpool_limits

T = TypeVar("T")
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3
MAX_THREADS = 8  # of a solver: they share Python's lock between their arrays' operations


def thread_count() -> int:
    """As many as OMP_NUM_THREADS allows, or else the cores that this process may use."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, int(limit)) if limit.isdecimal() else cores or 1


def limit_threads(count: int) -> None:
    """For the libraries that are loaded, and those that will be."""
    os.environ["OMP_NUM_THREADS"] = str(count)
    threadpool_limits(count)
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(count)


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it has its own BLAS, which must be loaded to be found)

    return ThreadpoolController()


def serial_blas() -> AbstractContextManager[Any]:
    """Within this, NumPy's and SciPy's products use one thread, so they always round alike."""
    return _thread_pools().limit(limits=1, user_api="blas")


@contextmanager
def one_thread_each() -> Iterator[None]:
    """For work that is spread over threads of our own: the libraries then start none."""
    torch = sys.modules.get("torch")
    before = torch.get_num_threads() if torch else 0
    with serial_blas():
        try:
            if torch:
                torch.set_num_threads(1)
            yield
        finally:
            if torch:
                torch.set_num_threads(before)


def map_in_threads(
    work: Callable[[Any], T],
    items: Sequence[Any],
    interrupted: Event | None = None,
    most_threads: int | None = None,
) -> list[T]:
    """``work`` on each item, in order. Each has one thread, so it always rounds alike.

    Ctrl-C cannot reach another thread, so long work should end soon after ``interrupted`` is set.
    """
    threads = min(thread_count(), len(items), most_threads or len(items))
    with one_thread_each():
        if threads <= 1:
            return [work(item) for item in items]
        pool = ThreadPoolExecutor(threads)
        try:
            return list(pool.map(work, items))
        finally:
            if interrupted:
                interrupted.set()
            pool.shutdown(cancel_futures=True)


def keep_freed_memory() -> None:
    """Stop glibc from returning every freed tensor to the kernel.

    Faulting the pages back in otherwise takes up to half the time of a batched solver.
    """
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(M_MMAP_THRESHOLD, 32 << 20)
        libc.mallopt(M_TRIM_THRESHOLD, 256 << 20)
