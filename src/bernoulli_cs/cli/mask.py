"""bcs-mask: design a mask for a kind of image and a budget or target."""

from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import DictConfig

from bernoulli_cs.cli.app import (
    CommonSettings,
    output_folder,
    run_app,
    to_plain,
    unused_files,
    was_overridden,
)
from bernoulli_cs.errors import InputError
from bernoulli_cs.files import require_file, write_npy
from bernoulli_cs.imaging.coherence_stage import read_coherences
from bernoulli_cs.imaging.designs import design_facts
from bernoulli_cs.imaging.masks import design_mask
from bernoulli_cs.imaging.workspace import Workspace
from bernoulli_cs.memo import Memo
from bernoulli_cs.operators.stored import check_convention, write_design
from bernoulli_cs.reporting.canvas import save_figure
from bernoulli_cs.reporting.maps import design_figure
from bernoulli_cs.reporting.pictures import write_png
from bernoulli_cs.sampling.checks import budget_for_acceleration
from bernoulli_cs.sampling.design import Design
from bernoulli_cs.settings import validate
from bernoulli_cs.sweep.budget_search import Target, smallest_budget
from bernoulli_cs.sweep.cell import check_cell
from bernoulli_cs.sweep.settings import Cell, CellSettings


class MaskConfig(CellSettings, CommonSettings):
    acceleration: float | None
    target: Target


def _with_shape_of_input(config: MaskConfig) -> MaskConfig:
    """A decoder or a coherence file knows its image shape, so the user need not repeat it."""
    if was_overridden("data.size") or was_overridden("data.channels"):
        return config
    shape = config.prior.build().own_shape() or config.data.shape
    if config.coherence.name == "file":
        shape = read_coherences(require_file(config.coherence.path, "coherence.path")).alpha.shape
    return config.replace({"data.channels": shape[0], "data.size": shape[1:]})


def _choose_budget(config: MaskConfig, has_m: bool, memo: Memo) -> Cell:
    has_target = bool(config.target.error or config.target.psnr)
    if has_m + has_target + (config.acceleration is not None) != 1:
        raise InputError("Give exactly one of m=, acceleration=, target.psnr= and target.error=.")
    cell = Workspace(config, config.paths.cache, memo)
    if config.acceleration is not None:
        cell = cell.replace({"m": budget_for_acceleration(config.acceleration, config.n)})
    elif has_target:
        cell = cell.replace({"m": max(config.n // 4, config.grouping.unit_size(config.data.shape))})
    check_cell(cell)
    if problem := next(unused_files(config, design_facts(cell)), None):
        raise InputError(problem)
    return cell.replace({"m": smallest_budget(cell, config.target)}) if has_target else cell


def _write_mask(folder: Path, design: Design, convention: str) -> Path:
    mask, stem = design.mask(centered=convention != "unshifted"), folder / f"mask_{convention}"
    write_npy(stem.with_suffix(".npy"), mask)
    write_png(stem.with_suffix(".png"), mask[:1] if (mask == mask[0]).all() else mask)
    return stem.with_suffix(".npy")


def make_mask(hydra_config: DictConfig, memo: Memo) -> None:
    values: dict[str, Any] = to_plain(hydra_config)
    has_m = values["m"] is not None
    config, folder = validate(MaskConfig, values | ({} if has_m else {"m": 1})), output_folder()
    convention = check_convention(config.convention)
    cell = _choose_budget(_with_shape_of_input(config), has_m, memo)
    design, alpha, marginals = design_mask(cell, config.seed)
    facts = design_facts(cell) | {"seed": config.seed}
    write_design(folder / "design.npz", design, facts, weights=marginals)
    mask = _write_mask(folder, design, convention)
    figure = save_figure(design_figure(alpha, marginals, design), folder / "figures" / "design")
    rows, certain = design.indices.size, np.count_nonzero(design.probability >= 1)
    print(f"Images: {' × '.join(map(str, design.shape))} (data.channels and data.size)")
    print(f"Measurements: {rows:,} of {design.n:,}, {certain:,} of them certain")
    print(f"Acceleration: {design.n / rows:.2f}×")
    print(f"Design: {folder / 'design.npz'}\nMask: {mask}\nFigure: {figure}")


def main() -> None:
    run_app("make_mask", make_mask)
