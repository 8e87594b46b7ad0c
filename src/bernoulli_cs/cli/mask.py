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
    validate,
    was_overridden,
)
from bernoulli_cs.errors import InputError
from bernoulli_cs.experiment.budget_search import Target, smallest_budget
from bernoulli_cs.experiment.cell import check_cell
from bernoulli_cs.experiment.coherence_stage import coherences_for, read_coherences
from bernoulli_cs.experiment.designs import design_facts, make_scheme, uses_coherences
from bernoulli_cs.experiment.settings import CellSettings
from bernoulli_cs.experiment.workspace import Workspace
from bernoulli_cs.files import require_file, write_npy
from bernoulli_cs.operators.stored import check_convention, write_design
from bernoulli_cs.reporting.canvas import save_figure
from bernoulli_cs.reporting.maps import design_figure
from bernoulli_cs.reporting.pictures import write_png
from bernoulli_cs.sampling.checks import budget_for_acceleration
from bernoulli_cs.sampling.design import Design
from bernoulli_cs.vae.checkpoint import read_checkpoint


class MaskConfig(CellSettings, CommonSettings):
    acceleration: float | None
    target: Target


def _with_shape_of_input(cell: CellSettings) -> CellSettings:
    """A checkpoint or a coherence file knows its image shape, so the user need not repeat it."""
    shape: tuple[int, ...] = cell.data.shape
    if was_overridden("data.size") or was_overridden("data.channels"):
        return cell
    if cell.estimator == "file":
        shape = read_coherences(require_file(cell.coherence.path, "coherence.path")).alpha.shape
    elif cell.prior.name == "generative":
        shape = read_checkpoint(require_file(cell.prior.checkpoint, "prior.checkpoint"))[0].shape
    return cell.replace({"data.channels": shape[0], "data.size": shape[1:]})


def _choose_budget(config: MaskConfig, has_m: bool) -> CellSettings:
    has_target = bool(config.target.error or config.target.psnr)
    if has_m + has_target + (config.acceleration is not None) != 1:
        raise InputError("Give exactly one of m=, acceleration=, target.psnr= and target.error=.")
    if not uses_coherences(config) or config.transform.name != "dft":
        raise InputError("bcs-mask designs DFT masks from coherences. Try sampler=pivotal.")
    cell, cache = _with_shape_of_input(config), config.paths.cache
    if config.acceleration is not None:
        cell = cell.replace({"m": budget_for_acceleration(config.acceleration, cell.n)})
    elif has_target:
        cell = cell.replace({"m": max(cell.n // 4, cell.grouping.unit_size(cell.data.shape))})
    check_cell(cell, cache)
    if problem := next(unused_files(cell, design_facts(cell, cache)), None):
        raise InputError(problem)
    return cell.replace({"m": smallest_budget(cell, cache, config.target)}) if has_target else cell


def _write_mask(folder: Path, design: Design, convention: str) -> Path:
    mask, stem = design.mask(centered=convention != "unshifted"), folder / f"mask_{convention}"
    write_npy(stem.with_suffix(".npy"), mask)
    write_png(stem.with_suffix(".png"), mask[:1] if (mask == mask[0]).all() else mask)
    return stem.with_suffix(".npy")


def make_mask(hydra_config: DictConfig) -> None:
    values: dict[str, Any] = to_plain(hydra_config)
    has_m = values["m"] is not None
    config, folder = validate(MaskConfig, values | ({} if has_m else {"m": 1})), output_folder()
    convention, cache = check_convention(config.convention), config.paths.cache
    cell = _choose_budget(config, has_m)
    alpha = coherences_for(Workspace(cell, cache)).alpha
    scheme = make_scheme(cell, alpha)
    design = scheme.draw(cell.seed)
    rows, certain = design.indices.size, np.count_nonzero(design.probability >= 1)
    if rows == 0:
        raise InputError("This draw took no rows. Raise m, or change the seed.")

    facts = design_facts(cell, cache) | {"seed": cell.seed}
    write_design(folder / "design.npz", design, facts, weights=scheme.marginals)
    mask = _write_mask(folder, design, convention)
    figure = save_figure(
        design_figure(alpha, scheme.marginals, design), folder / "figures" / "design"
    )
    print(f"Images: {' × '.join(map(str, design.shape))} (data.channels and data.size)")
    print(f"Measurements: {rows:,} of {design.n:,}, {certain:,} of them certain")
    print(f"Acceleration: {design.n / rows:.2f}×")
    print(f"Design: {folder / 'design.npz'}\nMask: {mask}\nFigure: {figure}")


def main() -> None:
    run_app("make_mask", make_mask)
