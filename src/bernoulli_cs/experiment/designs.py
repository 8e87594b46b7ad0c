"""Where a cell's rows come from: one of our samplers, a user's mask, or a baseline."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from bernoulli_cs.errors import InputError, MeaninglessCell
from bernoulli_cs.experiment.coherence_stage import (
    check_coherence_settings,
    coherence_facts,
    coherences_for,
)
from bernoulli_cs.experiment.peer_masks import PEER_SAMPLERS, peer_mask, require_peer
from bernoulli_cs.experiment.settings import CellSettings
from bernoulli_cs.experiment.workspace import Workspace, file_version
from bernoulli_cs.files import require_file
from bernoulli_cs.operators.stored import read_mask
from bernoulli_cs.sampling.design import Design, design_from_mask
from bernoulli_cs.sampling.scheme import Scheme

DrawDesign = Callable[[np.random.Generator], Design]
READY_MADE = ("mask", *PEER_SAMPLERS)  # taken as they are: no coherences, folding or forcing


def _user_mask(cell: CellSettings) -> np.ndarray:
    return read_mask(require_file(cell.mask.path, "mask.path"), cell.convention, cell.data.shape)


def _forced_rows(cell: CellSettings, key: str) -> Any:
    rows = getattr(cell, key)
    if isinstance(rows, Path):
        return read_mask(require_file(rows, key), cell.convention, cell.data.shape)
    return rows


def _closeness_to_zero_frequency(shape: tuple[int, ...]) -> np.ndarray:
    radius = np.hypot(np.fft.fftfreq(shape[-2])[:, None], np.fft.fftfreq(shape[-1]))
    return np.broadcast_to(np.exp(-radius), shape)


def make_scheme(cell: CellSettings, alpha: np.ndarray) -> Scheme:
    sampler = "deterministic" if cell.sampler.name == "lowpass" else cell.sampler.name
    return Scheme(
        alpha,
        cell.budget,
        sampler,
        cell.preconditioner.name,
        cell.fold_conjugates,
        cell.grouping,
        _forced_rows(cell, "include"),
        _forced_rows(cell, "exclude"),
    )


def uses_coherences(cell: CellSettings) -> bool:
    return cell.sampler.name not in (*READY_MADE, "lowpass")


def check_design_settings(cell: CellSettings, cache: Path) -> None:
    """Refuse an impossible budget or a meaningless pair, before any long work."""
    sampler = cell.sampler.name
    if cell.transform.name != "dft" and (
        cell.fold_conjugates or sampler in (*PEER_SAMPLERS, "lowpass")
    ):
        raise MeaninglessCell("Folding and the k-space baselines need transform=dft.")
    if sampler not in READY_MADE:
        make_scheme(cell, np.ones(cell.data.shape))
        if uses_coherences(cell):
            check_coherence_settings(Workspace(cell, cache))
    elif cell.preconditioner.name not in ("matched", "none"):
        raise MeaninglessCell(
            f"sampler={sampler} has no weights. Use preconditioner=matched or none."
        )
    elif sampler == "mask":
        design_from_mask(_user_mask(cell))
    else:
        require_peer(sampler)
        if cell.budget == cell.n:
            raise InputError(f"m={cell.m} is impossible for sampler={sampler}. Choose m < n.")


def design_facts(cell: CellSettings, cache: Path) -> dict[str, Any]:
    """Everything that the rows and their scales depend on, the seed aside."""
    sampler = cell.sampler.name
    facts: dict[str, Any] = {"sampler": sampler, "preconditioner": cell.preconditioner.name}
    if sampler == "mask":
        label = f"{file_version(cell.mask.path, 'mask.path').label} {cell.convention or ''}"
        return facts | {"m": int(_user_mask(cell).sum()), "mask.path": label.strip()}
    if sampler in PEER_SAMPLERS:
        return facts | {"m": cell.budget, "mask.calibration": cell.mask.calibration}
    facts |= {
        "m": cell.budget - cell.budget % cell.grouping.unit_size(cell.data.shape),
        "fold_conjugates": cell.fold_conjugates,
        "lines": cell.lines or "none",
        "shared_channels": cell.shared_channels,
    }
    for key in ("include", "exclude"):
        rows = getattr(cell, key)
        if isinstance(rows, Path):
            facts[key] = f"{file_version(rows, key).label} {cell.convention}"
        else:
            facts[key] = " ".join(map(str, rows or ["none"]))
    return facts | (coherence_facts(Workspace(cell, cache)) if uses_coherences(cell) else {})


def design_source(cell: CellSettings, cache: Path) -> DrawDesign:
    sampler, shape, scaled = cell.sampler.name, cell.data.shape, cell.preconditioner.name != "none"
    if sampler == "mask":
        fixed = design_from_mask(_user_mask(cell), scaled)
        return lambda rng: fixed
    if sampler in PEER_SAMPLERS:
        options = (sampler, shape, cell.budget, cell.mask.calibration)
        return lambda rng: design_from_mask(peer_mask(*options, int(rng.integers(2**31))), scaled)
    if sampler == "lowpass":
        return make_scheme(cell, _closeness_to_zero_frequency(shape)).draw
    return make_scheme(cell, coherences_for(Workspace(cell, cache)).alpha).draw
