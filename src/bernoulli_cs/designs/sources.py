"""Where a cell's rows come from: one of our samplers, a user's mask, or a baseline."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bernoulli_cs.designs.coherence_stage import (
    check_coherence_settings,
    coherence_facts,
)
from bernoulli_cs.designs.learned import growth_facts, learned_mask
from bernoulli_cs.designs.mask_files import read_mask
from bernoulli_cs.designs.peer_masks import PEER_SAMPLERS, folded_peer_mask, peer_mask, require_peer
from bernoulli_cs.designs.schemes import make_scheme
from bernoulli_cs.designs.settings import DesignSettings
from bernoulli_cs.designs.user_sampler import sampler_facts
from bernoulli_cs.designs.workspace import Workspace
from bernoulli_cs.sampling.design import Design, design_from_mask
from bernoulli_cs.sampling.pool import Draw
from bernoulli_cs.support.errors import InputError, MeaninglessCell
from bernoulli_cs.support.files import require_file
from bernoulli_cs.support.settings import Facts

DrawDesign = Callable[[np.random.Generator], Design]
PICKED_ROWS = 2**22  # kept for the cells that follow
READY_MADE = ("mask", *PEER_SAMPLERS)  # taken as they are: no coherences, folding or forcing


def _user_mask(cell: DesignSettings) -> np.ndarray:
    return read_mask(
        require_file(cell.mask.path, "mask.path"), cell.convention, cell.data.shape, cell.lines
    )


def uses_coherences(cell: DesignSettings) -> bool:
    return cell.sampler_name not in (*READY_MADE, "lowpass")


def is_learned(cell: DesignSettings) -> bool:
    return uses_coherences(cell) and cell.estimator == "residual"


def _check_learning(workspace: Workspace[DesignSettings]) -> None:
    cell = workspace.settings
    if cell.transform.name != "dft" or cell.preconditioner.name not in ("matched", "none"):
        raise MeaninglessCell(
            "A learned mask needs transform=dft and preconditioner=matched or none."
        )
    if cell.sampler_name in ("with_replacement", "homogeneous", "bernoulli_independent"):
        raise MeaninglessCell(f"sampler={cell.sampler_name} cannot grow a mask. Use sampler=auto.")
    workspace.prior.check_values()


def check_design_settings(workspace: Workspace[DesignSettings], is_solved: bool) -> None:
    """Refuse an impossible budget or a meaningless pair, before any long work."""
    cell, sampler = workspace.settings, workspace.settings.sampler_name
    is_measured_with_coils = cell.coils and is_solved
    if cell.transform.name != "dft" and (
        cell.fold_conjugates or sampler in (*PEER_SAMPLERS, "lowpass")
    ):
        raise MeaninglessCell("Folding and the k-space baselines need transform=dft.")
    if (cell.data.is_complex or is_measured_with_coils) and (
        cell.fold_conjugates or cell.mask.fold or cell.transform.name != "dft"
    ):
        raise MeaninglessCell("Complex images and coils need transform=dft, and cannot be folded.")
    if sampler not in READY_MADE:
        make_scheme(workspace, np.ones(cell.data.shape))
        if is_learned(cell):
            _check_learning(workspace)
        elif uses_coherences(cell):
            check_coherence_settings(workspace)
    elif cell.preconditioner.name not in ("matched", "none"):
        raise MeaninglessCell(
            f"sampler={sampler} has no weights. Use preconditioner=matched or none."
        )
    elif sampler == "mask":
        design_from_mask(_user_mask(cell))
    else:
        require_peer(sampler)
        if cell.budget >= (most := cell.n // 2 if cell.mask.fold else cell.n):
            raise InputError(
                f"m={cell.m} is impossible for sampler={sampler}. Choose m < {most:,}."
            )


def design_facts(workspace: Workspace[DesignSettings]) -> Facts:
    """Everything that the rows and their scales depend on, the seed aside."""
    cell, sampler = workspace.settings, workspace.settings.sampler_name
    facts: Facts = {"sampler": sampler, "preconditioner": cell.preconditioner.name}
    facts |= sampler_facts(workspace)
    if sampler == "mask":
        label = f"{workspace.label(cell.mask.path, 'mask.path')} {cell.convention or ''}"
        return facts | {"m": int(_user_mask(cell).sum()), "mask.path": label.strip()}
    if sampler in PEER_SAMPLERS:
        facts |= {"m": cell.budget, "mask.calibration": cell.mask.calibration}
        return facts | ({"mask.fold": True} if cell.mask.fold else {})
    facts |= {
        "m": cell.budget - cell.budget % cell.grouping.unit_size(cell.data.shape),
        "fold_conjugates": cell.fold_conjugates,
        "lines": cell.lines or "none",
        "shared_channels": cell.shared_channels,
    }
    if cell.calibration_side:
        facts["calibration"] = cell.calibration_side
    for key in ("include", "exclude"):
        rows = getattr(cell, key)
        if isinstance(rows, Path):
            facts[key] = f"{workspace.label(rows, key)} {cell.convention}"
        else:
            facts[key] = " ".join(map(str, rows or ["none"]))
    if is_learned(cell):
        return facts | growth_facts(workspace)
    return facts | (coherence_facts(workspace) if uses_coherences(cell) else {})


def design_source(workspace: Workspace[DesignSettings]) -> DrawDesign:
    cell, scaled = workspace.settings, workspace.settings.preconditioner.name != "none"
    if cell.sampler_name == "mask":
        fixed = design_from_mask(_user_mask(cell), scaled)
        return lambda rng: fixed
    if is_learned(cell):
        learned = learned_mask(workspace, design_facts(workspace)).design(scaled=scaled)
        return lambda rng: learned

    def draw_peer(rng: np.random.Generator) -> Design:
        seed = int(rng.integers(2**31))
        key = (cell.sampler_name, cell.data.shape, cell.budget, cell.mask.calibration, seed)
        draw = partial(folded_peer_mask if cell.mask.fold else peer_mask, *key)
        mask = workspace.memo.keep("peer masks", (*key, cell.mask.fold), draw, most=1024)
        return design_from_mask(mask, scaled)

    return draw_peer if cell.sampler_name in PEER_SAMPLERS else _sharing_picks(workspace)


def _sharing_picks(workspace: Workspace[DesignSettings]) -> DrawDesign:
    """Cells that differ only in the preconditioner pick their rows once."""
    scheme, most = make_scheme(workspace), max(1, PICKED_ROWS // workspace.settings.budget)

    def draw(rng: np.random.Generator) -> Design:
        def pick_and_state() -> tuple[Draw | None, Any]:
            return scheme.pick(rng), rng.bit_generator.state

        key = (scheme.law, repr(rng.bit_generator.state))
        pick, state_after = workspace.memo.keep("picks", key, pick_and_state, most)
        rng.bit_generator.state = state_after  # as if this generator had made the pick
        return scheme.design_of(pick)

    return draw
