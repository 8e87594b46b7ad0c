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
    run_app,
    to_plain,
    unused_files,
    validate,
)
from bernoulli_cs.errors import InputError
from bernoulli_cs.experiment.reconstruction import as_design, reconstruct_image
from bernoulli_cs.experiment.settings import Choice, Convention, PriorSettings
from bernoulli_cs.files import provenance, require_file, write_json, write_npy
from bernoulli_cs.operators.stored import load_design, read_mask_array
from bernoulli_cs.reporting.pictures import write_png
from bernoulli_cs.sampling.design import Design
from bernoulli_cs.settings import Settings, UserPath
from bernoulli_cs.solvers.base import SolverSettings

log = logging.getLogger(__name__)


class FileSettings(Settings):
    path: UserPath | None


class KspaceSettings(FileSettings):
    norm: Literal["ortho", "backward", "forward"]
    noise_std: NonNegativeFloat


class ReconstructConfig(CommonSettings):
    design: FileSettings
    mask: FileSettings
    kspace: KspaceSettings
    convention: Convention | None
    prior: PriorSettings
    preconditioner: Choice
    solver: SolverSettings
    device: str


def _check(config: ReconstructConfig) -> None:
    if (config.design.path is None) == (config.mask.path is None):
        raise InputError("Give exactly one of design.path=FILE and mask.path=FILE.")
    if config.prior.name == "subspace":
        raise InputError("bcs-reconstruct takes prior=sparse or prior=generative.")
    if config.preconditioner.name not in ("matched", "none"):
        raise InputError("Use preconditioner=matched (the design's own scales) or none.")
    if config.prior.name == "generative":
        require_file(config.prior.checkpoint, "prior.checkpoint")
    elif problem := next(unused_files(config, ["mask.path"]), None):
        raise InputError(problem)


def reconstruct(hydra_config: DictConfig) -> None:
    config, folder = validate(ReconstructConfig, to_plain(hydra_config)), output_folder()
    _check(config)
    rows: Design | np.ndarray
    if config.design.path:
        rows = load_design(require_file(config.design.path, "design.path"))
    else:
        rows = read_mask_array(require_file(config.mask.path, "mask.path"), config.convention)
    path, prior = require_file(config.kspace.path, "kspace.path"), config.prior
    kspace = pick_array(read_arrays(path), ["kspace"], path)
    with warnings.catch_warnings(record=True) as cautions:
        image, residual, converged = reconstruct_image(
            as_design(rows, kspace, config.convention),
            kspace,
            convention=config.convention,
            norm=config.kspace.norm,
            noise_std=config.kspace.noise_std,
            precondition=config.preconditioner.name == "matched",
            checkpoint=prior.checkpoint,
            wavelet=prior.wavelet,
            levels=prior.levels,
            sparsity=None if prior.sparsity == "auto" else prior.sparsity,
            always_refit=prior.refit == "always",
            solver=config.solver,
            device=config.device,
        )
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
