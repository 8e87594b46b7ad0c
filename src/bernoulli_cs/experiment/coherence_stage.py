"""The coherence stage: computed once, and cached under everything that it depends on."""

import json
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from bernoulli_cs.arrays import pick_array, read_arrays
from bernoulli_cs.errors import InputError, MeaninglessCell
from bernoulli_cs.experiment.workspace import Workspace, file_version
from bernoulli_cs.files import check_format_version, digest_of, provenance, require_file, write_npz
from bernoulli_cs.priors.coherence import Coherences, dataset_coherences
from bernoulli_cs.priors.generative import GenerativePrior
from bernoulli_cs.priors.sparse import SparsePrior
from bernoulli_cs.sampling.checks import as_nonnegative

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
ALGORITHM_VERSION = 1  # raise it when an estimator's result changes

_loaded: dict[Path, Coherences] = {}


def write_coherences(path: Path, coherences: Coherences, facts: Mapping[str, Any]) -> None:
    record = json.dumps({**provenance(), "settings": facts})
    arrays = {"alpha": coherences.alpha, "convergence": coherences.convergence}
    write_npz(path, {"format_version": FORMAT_VERSION, "provenance": record, **arrays})


def read_coherences(path: Path, shape: tuple[int, ...] | None = None) -> Coherences:
    """Our own file, or a user's plain array: (C, H, W) or (H, W), in unshifted FFT order."""
    arrays = read_arrays(path)
    if "format_version" in arrays:
        check_format_version(arrays["format_version"].tolist(), FORMAT_VERSION, path)
    alpha = as_nonnegative(pick_array(arrays, ["alpha"], path), f"coherences in {path}")
    found = (1, *alpha.shape) if alpha.ndim == 2 else alpha.shape
    if len(found) != 3 or found != (shape or found):
        raise InputError(
            f"{path} has shape {alpha.shape}, but the images have {shape or '(C, H, W)'}. "
            "Correct the file, or data.size and data.channels."
        )
    return Coherences(alpha.reshape(found), arrays.get("convergence", np.empty((0, 2))))


def check_coherence_settings(workspace: Workspace) -> None:
    """Refuse what can be refused without decoding images or estimating anything."""
    settings = workspace.settings
    if settings.estimator == "levels" and settings.prior.name != "sparse":
        raise MeaninglessCell("coherence=levels weighs wavelet bands, so it needs prior=sparse.")
    if settings.estimator == "file":
        read_coherences(
            require_file(settings.coherence.path, "coherence.path"), settings.data.shape
        )


def coherence_facts(workspace: Workspace) -> dict[str, Any]:
    """Everything that the coherences depend on."""
    settings, estimator = workspace.settings, workspace.settings.estimator
    options = settings.coherence
    facts = {
        **workspace.transform_facts(),
        "coherence": estimator,
        "lines": settings.lines or "none",
        "shared_channels": settings.shared_channels,
    }
    if estimator == "file":
        return facts | {"coherence.path": file_version(options.path, "coherence.path").label}
    if estimator in ("levels", "dataset"):
        facts |= workspace.data_facts()
    if estimator != "dataset":
        facts |= workspace.prior_facts()
        facts.pop("prior.refit", None)
    if estimator == "levels":
        facts |= {"coherence.images": options.images, "coherence.floor": options.floor}
    elif estimator == "dataset" or settings.prior.name == "generative":
        facts |= {"coherence.pairs": options.pairs, "coherence.seed": options.seed}
    else:
        facts.pop("prior.sparsity", None)
    return facts


def _estimate(workspace: Workspace) -> Coherences:
    settings, options = workspace.settings, workspace.settings.coherence
    unitary, grouping = workspace.unitary, settings.grouping
    if settings.estimator == "dataset":
        images = workspace.dataset.split("train")
        return dataset_coherences(images, options.pairs, options.seed, unitary, grouping)
    prior = workspace.prior
    if isinstance(prior, GenerativePrior):
        return prior.coherences(unitary, grouping, options.pairs, options.seed)
    if isinstance(prior, SparsePrior) and settings.estimator == "levels":
        batches = workspace.dataset.split("train").batches(options.images, size=8)
        return prior.level_coherences(batches, options.floor, unitary, grouping)
    return prior.coherences(unitary, grouping)


def _read_or_estimate(workspace: Workspace, path: Path, facts: dict[str, Any]) -> Coherences:
    if path.exists():
        try:
            return read_coherences(path, workspace.settings.data.shape)
        except InputError:
            log.warning("The cached coherences %s are damaged; computing them again.", path)
    log.info("Computing coherences (coherence=%s).", workspace.settings.estimator)
    coherences = _estimate(workspace)
    if len(curve := coherences.convergence) > 1:
        growth = curve[-1, 1] / np.interp(curve[-1, 0] / 2, *curve.T) - 1
        log.info(
            "‖α‖² = %.4g, a lower bound: the last half of the pairs added %.1f%%.",
            curve[-1, 1],
            100 * growth,
        )
    write_coherences(path, coherences, facts)
    return coherences


def coherences_for(workspace: Workspace) -> Coherences:
    """The coherences that the settings name. Processes that share a cache compute them once."""
    check_coherence_settings(workspace)
    settings = workspace.settings
    if settings.estimator == "file" and settings.coherence.path:
        return read_coherences(settings.coherence.path, settings.data.shape)
    facts = coherence_facts(workspace)
    path = workspace.cache / "coherences" / f"{digest_of([ALGORITHM_VERSION, facts])}.npz"
    if path not in _loaded:
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_suffix(".lock")):
            _loaded[path] = _read_or_estimate(workspace, path, facts)
        if len(_loaded) > 8:
            del _loaded[next(iter(_loaded))]
    return _loaded[path]
