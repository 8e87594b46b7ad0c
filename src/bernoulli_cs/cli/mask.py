"""bcs-mask: design a mask for a kind of image and a budget or target."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from omegaconf import DictConfig

from bernoulli_cs.cache.designs import Mask, design_facts, design_mask
from bernoulli_cs.cache.experiments import dataset_for, open_signals
from bernoulli_cs.cache.folder import Cache
from bernoulli_cs.cache.priors import prior_facts
from bernoulli_cs.cli.app import (
    CommonSettings,
    output_folder,
    overridden,
    run_app,
    to_plain,
    unused_files,
)
from bernoulli_cs.cli.shapes import with_input_shape
from bernoulli_cs.kspace.conventions import check_convention
from bernoulli_cs.masks.design_file import write_design
from bernoulli_cs.masks.examples import too_few_judges
from bernoulli_cs.masks.nested import NestedMask
from bernoulli_cs.masks.suitability import budget_for, is_learned
from bernoulli_cs.mri.export import write_scan_masks
from bernoulli_cs.reporting.canvas import save_figure
from bernoulli_cs.reporting.maps import design_figure, growth_figure
from bernoulli_cs.reporting.pictures import write_png
from bernoulli_cs.reporting.tables import write_csv
from bernoulli_cs.sampling.design import Design
from bernoulli_cs.support.errors import InputError
from bernoulli_cs.support.files import write_npy
from bernoulli_cs.support.memo import Memo
from bernoulli_cs.support.settings import validate
from bernoulli_cs.sweep.budget_search import Target, smallest_budget, smallest_learned_mask
from bernoulli_cs.sweep.cell import check_cell
from bernoulli_cs.sweep.settings import CellSettings

log = logging.getLogger(__name__)


class MaskConfig(CellSettings, CommonSettings):
    acceleration: float | None
    target: Target


def _names_prior() -> bool:
    return any(key.split(".")[0] == "prior" for key in overridden())


def _checked(config: MaskConfig, cache: Cache, has_m: bool) -> MaskConfig:
    """With its shape and its m; for a target, any m that is possible."""
    has_target = bool(config.target.error or config.target.psnr)
    if [has_m, has_target, config.acceleration is not None].count(True) != 1:
        raise InputError("Give exactly one of m=, acceleration=, target.psnr= and target.error=.")
    config = with_input_shape(config, cache, overridden(), for_mask=True)
    if config.acceleration is not None:
        config = config.replace({"m": budget_for(config.acceleration, config)})
    elif has_target:
        config = config.replace({"m": config.possible_budget})
    check_cell(config, cache, is_solved=has_target)
    dataset = dataset_for(config, cache)
    if config.target.psnr and dataset.is_dark:
        raise InputError(
            "target.psnr is for a peak of 1, which these dark images are far from. Set data.bits, "
            "rescale them, or use target.error."
        )
    used = design_facts(config, dataset, cache.memo)
    if is_learned(config):
        used |= prior_facts(config, dataset, cache.memo)
    if problem := next(unused_files(config, used), None):
        raise InputError(problem)
    return config


def _mask_for(config: MaskConfig, cache: Cache, is_sparse_by_default: bool) -> Mask:
    target = config.target
    if target.error or target.psnr:
        signals = open_signals(config, cache)
        count = min(config.trials, signals.image_count) if signals.are_images else config.trials
        if doubt := too_few_judges(count, "the target"):
            log.warning(doubt.strip())
        if is_learned(config):
            return smallest_learned_mask(config, cache, target)
        config = config.replace({"m": smallest_budget(config, cache, target)})
    if target.psnr and is_sparse_by_default:
        # Scans were taken with the rows found above, so they stay if they serve. But with no
        # prior named, bcs-reconstruct will use its own default, and that has the last word.
        m = smallest_budget(config, cache, target, {"prior.name": "auto"}, least=config.budget)
        config = config.replace({"m": m})
        log.info("prior=patch usually reaches a target with far fewer measurements.")
    return design_mask(config, dataset_for(config, cache), cache)


def _write_growth(folder: Path, learned: NestedMask, m: int) -> None:
    """The order in which to acquire, and the quality after each stage."""
    shape, rows = learned.alpha.shape, learned.order[:m]
    channel, down, across = np.unravel_index(rows, shape)
    centred = {
        "row": (down + shape[1] // 2) % shape[1],
        "column": (across + shape[2] // 2) % shape[2],
    }
    write_csv(folder / "order.csv", pd.DataFrame({"index": rows, "channel": channel, **centred}))
    curve = pd.DataFrame(learned.curve, columns=["m", "rel_error", "psnr"]).astype({"m": int})
    write_csv(folder / "curve.csv", curve)
    figure = save_figure(growth_figure(learned, m), folder / "figures" / "curve")
    print(
        f"{learned.verdict}\nOrder: {folder / 'order.csv'}\nCurve: {folder / 'curve.csv'}, {figure}"
    )


def _write_mask(folder: Path, design: Design, convention: str) -> Path:
    mask, stem = design.mask(centered=convention != "unshifted"), folder / f"mask_{convention}"
    write_npy(stem.with_suffix(".npy"), mask)
    write_png(stem.with_suffix(".png"), mask[:1] if (mask == mask[0]).all() else mask)
    return stem.with_suffix(".npy")


def make_mask(hydra_config: DictConfig, memo: Memo) -> None:
    values: dict[str, Any] = to_plain(hydra_config)
    has_m = values["m"] is not None
    is_scan = values["coils"] is True or values["data"]["name"] == "scans"
    is_sparse_by_default = not _names_prior()
    if is_sparse_by_default and (is_scan or values["coherence"]["name"] == "residual"):
        values["prior"]["name"], is_sparse_by_default = "patch", False
    config, folder = validate(MaskConfig, values | ({} if has_m else {"m": 1})), output_folder()
    convention = check_convention(config.convention)
    cache = Cache(config.paths.cache, memo)
    config = _checked(config, cache, has_m)
    design, alpha, marginals, learned = _mask_for(config, cache, is_sparse_by_default)
    facts = design_facts(config.replace({"m": design.m}), dataset_for(config, cache), memo)
    facts["seed"] = config.seed
    write_design(folder / "design.npz", design, facts, weights=marginals)
    mask = _write_mask(folder, design, convention)
    if is_scan:
        write_scan_masks(folder, design.mask(centered=True)[0], config.lines)
    figure = save_figure(design_figure(alpha, marginals, design), folder / "figures" / "design")
    if learned:
        _write_growth(folder, learned, design.m)
    rows, certain = design.indices.size, np.count_nonzero(design.probability >= 1)
    print(f"Images: {' × '.join(map(str, design.shape))} (data.channels and data.size)")
    print(f"Measurements: {rows:,} of {design.n:,}, {certain:,} of them certain")
    print(f"Acceleration: {design.n / rows:.2f}×")
    print(f"Design: {folder / 'design.npz'}\nMask: {mask}\nFigure: {figure}")


def main() -> None:
    run_app("make_mask", make_mask)
