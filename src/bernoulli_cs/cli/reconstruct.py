"""bcs-reconstruct: an image from a design or mask and measured k-space values."""

import logging
import warnings
from typing import Literal

import numpy as np
from omegaconf import DictConfig
from pydantic import NonNegativeFloat

from bernoulli_cs.arrays import pick_array, read_arrays
from bernoulli_cs.cli.app import (
    CommonSettings,
    output_folder,
    overridden,
    run_app,
    to_plain,
    unused_files,
)
from bernoulli_cs.errors import InputError
from bernoulli_cs.files import provenance, require_file, write_json, write_npy
from bernoulli_cs.imaging.reconstruction import Method, reconstruct_image
from bernoulli_cs.imaging.settings import Convention
from bernoulli_cs.memo import Memo
from bernoulli_cs.operators.kspace import KspaceFormat
from bernoulli_cs.operators.stored import load_design, read_mask_array
from bernoulli_cs.priors.registry import DEFAULTS
from bernoulli_cs.reporting.pictures import write_png
from bernoulli_cs.sampling.design import Design
from bernoulli_cs.settings import Settings, UserPath, validate

log = logging.getLogger(__name__)


class FileSettings(Settings):
    path: UserPath | None


class KspaceSettings(FileSettings):
    norm: Literal["ortho", "backward", "forward"]
    noise_std: NonNegativeFloat | None


class ReconstructConfig(Method, CommonSettings):
    design: FileSettings
    mask: FileSettings
    kspace: KspaceSettings
    convention: Convention | None


def _check(config: ReconstructConfig) -> None:
    if (config.design.path is None) == (config.mask.path is None):
        raise InputError("Give exactly one of design.path=FILE and mask.path=FILE.")
    used = [key for key, _, _ in config.prior.build().files("prior.")]
    if problem := next(unused_files(config, used), None):
        raise InputError(problem)


def reconstruct(hydra_config: DictConfig, memo: Memo) -> None:
    values, folder = to_plain(hydra_config), output_folder()
    if not overridden() & {"prior", "prior.name"}:
        # The wavelet's keys, and the paper's solver, mean nothing to the default prior.
        asked = [key for key in DEFAULTS["sparse"] if f"prior.{key}" in overridden()]
        if asked or values["solver"]["name"] == "reference":
            values["prior"]["name"] = "sparse"
    config = validate(ReconstructConfig, values)
    _check(config)
    rows: Design | np.ndarray
    if config.design.path:
        rows = load_design(require_file(config.design.path, "design.path"))
    else:
        rows = read_mask_array(require_file(config.mask.path, "mask.path"), config.convention)
    path = require_file(config.kspace.path, "kspace.path")
    kspace = pick_array(read_arrays(path), ["kspace"], path)
    form = KspaceFormat(config.convention, config.kspace.norm, config.kspace.noise_std)
    with warnings.catch_warnings(record=True) as cautions:
        image, residual, converged = reconstruct_image(rows, kspace, form, config)
    for caution in cautions:
        log.warning("%s", caution.message)
    peak = float(image.max())
    if peak > 2:
        log.warning("The image peaks at %.3g, so the PNG is scaled. Is kspace.norm right?", peak)
    write_npy(folder / "image.npy", image)
    write_png(folder / "image.png", image / peak if peak > 2 else image)
    outcome = {"residual": residual, "converged": converged}
    write_json(folder / "image.json", {"format_version": 1, **provenance(), **outcome})
    print(f"Relative residual {residual:.2e}" + ("" if converged else " (not converged)"))
    print(f"Image: {folder / 'image.npy'}, {folder / 'image.png'}")


def main() -> None:
    run_app("reconstruct", reconstruct)
