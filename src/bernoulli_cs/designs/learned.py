"""coherence=residual: a grown mask, checked against the spectrum's, and cached."""

import logging
from contextlib import suppress
from dataclasses import replace

import numpy as np
from filelock import FileLock
from tqdm import tqdm

from bernoulli_cs.designs.coherence_stage import coherences_for
from bernoulli_cs.designs.growth import (
    Examples,
    Stage,
    evened,
    grow,
    images_per_stage,
    in_order,
    stage_budgets,
)
from bernoulli_cs.designs.nested import LEARNED, NestedMask
from bernoulli_cs.designs.schemes import included_rows, make_scheme
from bernoulli_cs.designs.settings import DesignSettings
from bernoulli_cs.designs.workspace import Workspace
from bernoulli_cs.kspace.plausibility import caution
from bernoulli_cs.sampling.scheme import as_row_set
from bernoulli_cs.support.errors import InputError
from bernoulli_cs.support.files import digest_of
from bernoulli_cs.support.settings import Facts

log = logging.getLogger(__name__)

GROWTH_VERSION = 1  # raise it when a grown mask changes
CURVE_POINTS = 6


def growth_facts(workspace: Workspace[DesignSettings]) -> Facts:
    """What a learned mask depends on, beyond what any mask does."""
    cell = workspace.settings
    facts = workspace.transform_facts() | workspace.data_facts()
    facts |= {"coherence": "residual", "coherence.version": GROWTH_VERSION}
    return facts | {
        f"coherence.{key}": getattr(cell.coherence, key) for key in ("images", "power", "stages")
    }


def _forced(cell: DesignSettings) -> np.ndarray:
    """The mask of the units that the settings include."""
    rows = as_row_set(included_rows(cell), cell.data.shape, "include")
    return np.broadcast_to(cell.grouping.pool(rows) > 0, cell.data.shape)


def _spectrum_stage(workspace: Workspace[DesignSettings], m: int) -> Stage:
    """The mask that coherence=spectrum gives for m."""
    plain = workspace.replace({"coherence.name": "spectrum", "coherence.power": "auto", "m": m})
    cell, alpha = plain.settings, coherences_for(plain).alpha
    scheme = make_scheme(plain, alpha)
    rows = in_order(cell, scheme.draw(cell.seed).indices, alpha, _forced(cell))
    return Stage(rows, alpha, scheme.marginals)


def _joined(stages: list[Stage]) -> NestedMask:
    never = np.prod([1 - stage.chances for stage in stages], axis=0)
    order = np.concatenate([stage.rows for stage in stages])
    return NestedMask(order, stages[0].alpha, 1 - never, np.empty((0, 3)))


def _learn(workspace: Workspace[DesignSettings]) -> NestedMask:
    cell = workspace.settings
    has_validation = workspace.dataset.counts.get("val", 0) > 0
    if not has_validation:
        workspace.warn_once("There are no validation images, so the mask is checked on its own.")
    judges = Examples(workspace, "val" if has_validation else "train")
    count = min(judges.count, images_per_stage(cell))
    scenes = [judges.scene(number * judges.count // count) for number in range(count)]

    def point(mask: NestedMask, m: int) -> tuple[float, float, float]:
        scores = judges.solved(scenes, mask.design(m), lambda s, task, x: s.score(task.finish(x)))
        errors, psnr, _ = np.transpose(scores)
        return m, float(np.exp(np.log(errors.clip(1e-16)).mean())), float(psnr.mean())

    first, *later = budgets = stage_budgets(
        cell, make_scheme(workspace, np.ones(cell.data.shape)).budget_range[0]
    )
    start = _spectrum_stage(workspace, first)
    stages = tqdm(
        grow(workspace, later, start), "Growing the mask", len(later), delay=1, leave=False
    )
    best, other = _joined([start, *stages]), _joined([_spectrum_stage(workspace, budgets[-1])])
    if cell.coils and not cell.lines:
        best = _joined([evened(workspace, best.design().mask(), _forced(cell))])
    last, others_last = point(best, budgets[-1]), point(other, budgets[-1])
    if not last[2] > others_last[2]:
        best, last, others_last = replace(other, rival=LEARNED), others_last, last
    places = np.unique(np.linspace(0, len(budgets) - 1, CURVE_POINTS).round().astype(int))[:-1]
    curve = [
        point(best, budgets[place]) for place in tqdm(places, "Its curve", delay=1, leave=False)
    ]
    return replace(best, curve=np.array([*curve, last]), rival_psnr=others_last[2])


def _read_or_learn(workspace: Workspace[DesignSettings], key: str) -> NestedMask:
    if workspace.cache is None:
        return _learn(workspace)
    path = workspace.cache / "learned" / f"{key}.npz"
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_suffix(".lock")):
        with suppress(FileNotFoundError, InputError, KeyError):  # a damaged one is learned again
            return NestedMask.read(path)
        log.info("Learning a mask of %d rows.", workspace.settings.budget)
        learned = _learn(workspace)
        learned.write(path)
    return learned


def learned_mask(workspace: Workspace[DesignSettings], design_facts: Facts) -> NestedMask:
    cell = workspace.settings
    measuring = cell.model_dump(
        include={"solver", "sigma", "noise_is_known", "signal", "seed", "coils"}
    )
    measuring["solver"] |= {"batch_size": None, "version": dict(workspace.prior.solver_versions)}
    key = digest_of([design_facts | {"preconditioner": None}, workspace.prior_facts(), measuring])
    learned = workspace.memo.keep("learned", key, lambda: _read_or_learn(workspace, key), most=16)
    if learned.rival == LEARNED and workspace.cache is None:
        caution(learned.verdict)
    elif learned.rival == LEARNED:
        workspace.warn_once(learned.verdict)
    return learned
