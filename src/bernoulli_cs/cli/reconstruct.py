"""bcs-reconstruct: images from measured k-space values."""

import logging
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from omegaconf import DictConfig
from pydantic import Field, NonNegativeFloat

from bernoulli_cs.cli.app import (
    CommonSettings,
    output_folder,
    overridden,
    run_app,
    to_plain,
    unused_files,
)
from bernoulli_cs.designs.mask_files import read_mask_array
from bernoulli_cs.designs.settings import Convention
from bernoulli_cs.kspace.forms import KspaceFormat
from bernoulli_cs.kspace.stored import check_convention, load_design
from bernoulli_cs.mri.containers import choose_array, mri_library, open_arrays
from bernoulli_cs.mri.export import write_images
from bernoulli_cs.mri.scan import Layout, Scan, open_scan, read_maps
from bernoulli_cs.priors.registry import DEFAULTS
from bernoulli_cs.reconstruction.coils import CoilSettings
from bernoulli_cs.reconstruction.method import Method, Rows
from bernoulli_cs.reconstruction.scans import ScanJob
from bernoulli_cs.reporting.pictures import montage, write_png
from bernoulli_cs.support.errors import InputError
from bernoulli_cs.support.files import provenance, require_file, write_json
from bernoulli_cs.support.memo import Memo
from bernoulli_cs.support.settings import Settings, UserPath, validate

log = logging.getLogger(__name__)


class FileSettings(Settings):
    path: UserPath | None


class ArraySettings(FileSettings):
    variable: str | None


class KspaceSettings(FileSettings, Layout):
    norm: Literal["ortho", "backward", "forward"]
    noise_std: NonNegativeFloat | None
    oversampling: float | None = Field(ge=1)


class ReconstructConfig(Method, CommonSettings):
    design: FileSettings
    mask: ArraySettings
    maps: ArraySettings
    noise: ArraySettings
    kspace: KspaceSettings
    convention: Convention | None
    coils: CoilSettings
    formats: tuple[Literal["npy", "cfl", "mat", "nii"], ...]


def _read_config(values: dict[str, Any]) -> ReconstructConfig:
    if not overridden() & {"prior", "prior.name"}:
        # The wavelet's keys, and the paper's solver, mean nothing to the default prior.
        asked = [key for key in DEFAULTS["sparse"] if f"prior.{key}" in overridden()]
        if asked or values["solver"]["name"] == "reference":
            values["prior"]["name"] = "sparse"
    config = validate(ReconstructConfig, values)
    if config.design.path and config.mask.path:
        raise InputError("Give exactly one of design.path=FILE and mask.path=FILE, or neither.")
    used = [key for key, _, _ in config.prior.build().files("prior.")]
    if problem := next(unused_files(config, used), None):
        raise InputError(problem)
    if "nii" in config.formats:
        mri_library("nibabel")
    return config


def _file(path: Path | None, key: str) -> Path:
    """BART's users leave out the suffix."""
    paired = path and Path(f"{path}.cfl")
    return (
        paired
        if path and paired and not path.exists() and paired.exists()
        else require_file(path, key)
    )


def _open_scan(config: ReconstructConfig) -> Scan:
    layout = Layout(**config.kspace.model_dump(include=set(Layout.model_fields)))
    scan = open_scan(_file(config.kspace.path, "kspace.path"), layout)
    if config.kspace.oversampling:
        height, width = scan.read(0).shape[-2:]
        scan = replace(scan, size=(round(height / config.kspace.oversampling), width))
    if config.noise.path:
        path, coils = _file(config.noise.path, "noise.path"), len(scan.read(0))
        noise = choose_array(
            open_arrays(path), config.noise.variable, ["noise"], path, "noise.variable"
        )
        if noise.shape.count(coils) != 1:
            raise InputError(f"{path} has shape {noise.shape}. Give ({coils} coils, samples).")
        scan = replace(
            scan, noise=np.moveaxis(noise[...], noise.shape.index(coils), 0).reshape(coils, -1)
        )
    return scan


def _job(config: ReconstructConfig) -> ScanJob:
    scan, maps = _open_scan(config), None
    convention = check_convention(config.convention or scan.convention)
    rows: Rows = None
    if config.design.path:
        rows = load_design(require_file(config.design.path, "design.path"))
    elif config.mask.path:
        rows = read_mask_array(
            _file(config.mask.path, "mask.path"), convention, config.mask.variable
        )
    if config.maps.path:
        path, shape = _file(config.maps.path, "maps.path"), scan.read(0).shape
        maps = read_maps(path, config.maps.variable, shape, scan.count)
        scan = replace(scan, may_be_colour=False)
    form = KspaceFormat(convention, config.kspace.norm, config.kspace.noise_std)
    return ScanJob(scan, rows, form, config, config.coils, maps)


def _picture(images: np.ndarray, is_stack: bool) -> np.ndarray:
    if np.iscomplexobj(images) or is_stack:
        magnitudes = np.abs(images)
        return montage(magnitudes / (np.quantile(magnitudes, 0.999) or magnitudes.max() or 1))
    if (peak := float(images.max())) > 2:
        log.warning("The image peaks at %.3g, so the PNG is scaled. Is kspace.norm right?", peak)
    return images / peak if peak > 2 else images


def reconstruct(hydra_config: DictConfig, memo: Memo) -> None:
    config, folder = _read_config(to_plain(hydra_config)), output_folder()
    with warnings.catch_warnings(record=True) as caught:
        try:
            images, residual, converged = (job := _job(config)).run()
        finally:  # a warning may be what explains an error
            for caution in (cautions := list(dict.fromkeys(str(one.message) for one in caught))):
                log.warning("%s", caution)
    kinds = dict.fromkeys(["npy", *config.formats])
    paths = [write_images(folder / "image", images, kind, job.scan.spacing) for kind in kinds]
    write_png(folder / "image.png", _picture(images, job.scan.count > 1))
    outcome = {"residual": residual, "converged": converged, "warnings": cautions}
    write_json(folder / "image.json", {"format_version": 1, **provenance(), **outcome})
    print(f"Relative residual {residual:.2e}" + ("" if converged else " (not converged)"))
    print(f"Image: {', '.join(map(str, [*paths, folder / 'image.png']))}")


def main() -> None:
    run_app("reconstruct", reconstruct)
