"""Telling a user's code by what it computes, since its state can hide anywhere.

Processors round differently, so a result is not hashed. It is kept in the cache under a label,
and a later result that is nearly the same gets that label.
"""

import hashlib
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from bernoulli_cs.operators.encoding import Encoding
from bernoulli_cs.operators.fourier import radius
from bernoulli_cs.operators.problem import Problem, stack_parts
from bernoulli_cs.operators.unitary import Unitary
from bernoulli_cs.sampling.scheme import design
from bernoulli_cs.support.arrays import read_arrays
from bernoulli_cs.support.errors import InputError
from bernoulli_cs.support.files import write_npz
from bernoulli_cs.support.usercode import fixed_seeds

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
ROUNDING = 1e-4  # a relative difference that two processors may show
CHANCE = 2.0  # code that is random may differ by this many times what two of its runs did
PROBE_NOISE = 0.01

Probe = Callable[[], Sequence[Any]]


def probe_image(shape: tuple[int, ...]) -> np.ndarray:
    """A fixed, grainy image in [0, 1]."""
    walk = np.random.default_rng(0).standard_normal(shape).cumsum(-1).cumsum(-2)
    return (walk - walk.min()) / (np.ptp(walk) or 1)


def probe_problem(unitary: Unitary, is_real: bool, maps: np.ndarray | None) -> Problem:
    """Noisy measurements of ``probe_image`` at a quarter of its rows."""
    alpha = np.broadcast_to(1 / (0.02 + radius(unitary.shape)), unitary.shape)
    encoding = Encoding(design(alpha, max(1, unitary.n // 4)), maps, is_real, unitary)
    values = encoding.forward(probe_image(unitary.shape))
    noise = np.random.default_rng(1).standard_normal(values.shape)
    return Problem(encoding, values + PROBE_NOISE * noise, PROBE_NOISE)


def _run(probe: Probe) -> list[np.ndarray]:
    with fixed_seeds():
        return [np.nan_to_num(stack_parts(np.ravel(part)).astype(float)) for part in probe()]


def _distances(first: Sequence[np.ndarray], second: Sequence[np.ndarray]) -> np.ndarray:
    if [part.shape for part in first] != [part.shape for part in second]:
        return np.array(np.inf)
    pairs = zip(first, second, strict=True)
    return np.array([np.linalg.norm(a - b) / (np.linalg.norm(b) or 1) for a, b in pairs])


def _matches(path: Path, results: list[np.ndarray]) -> bool:
    with suppress(InputError, KeyError):  # a damaged file matches nothing
        arrays = read_arrays(path)
        known = [arrays[f"result_{number}"] for number in range(int(arrays["count"]))]
        return bool((_distances(results, known) <= arrays["tolerances"]).all())
    return False


def probe_label(probe: Probe, folder: Path) -> str | None:
    """The same label for as long as ``probe`` gives the same results. None if it gives none."""
    if not (results := _run(probe)):
        return None
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / "lock"):
        for path in sorted(folder.glob("[!.]*.npz")):
            if _matches(path, results):
                return path.stem
        scatter = _distances(_run(probe), results)
        if (scatter > ROUNDING).any():
            log.warning(
                "Your code gives other results each time, so a small change of its weights may go "
                "unnoticed. Draw from problem.seed or the rng that it is given, or set reuse=false."
            )
        label = hashlib.sha256(np.concatenate(results).tobytes()).hexdigest()[:12]
        arrays = {f"result_{number}": result for number, result in enumerate(results)}
        facts = {"count": len(results), "tolerances": np.maximum(ROUNDING, CHANCE * scatter)}
        write_npz(folder / f"{label}.npz", {"format_version": FORMAT_VERSION, **facts, **arrays})
    return label
