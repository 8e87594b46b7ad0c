"""Making a mask. Both bcs-mask and ``make_mask`` come here."""

from typing import NamedTuple

import numpy as np

from bernoulli_cs.designs.coherence_stage import coherences_for
from bernoulli_cs.designs.learned import learned_mask
from bernoulli_cs.designs.nested import NestedMask
from bernoulli_cs.designs.schemes import make_scheme
from bernoulli_cs.designs.settings import DesignSettings
from bernoulli_cs.designs.sources import (
    check_design_settings,
    design_facts,
    is_learned,
    uses_coherences,
)
from bernoulli_cs.designs.workspace import Workspace
from bernoulli_cs.mri.espirit import LEAST_CENTRE
from bernoulli_cs.sampling.checks import budget_for_acceleration
from bernoulli_cs.sampling.design import Design
from bernoulli_cs.sampling.layout import conjugate_roles
from bernoulli_cs.support.errors import InputError


class Mask(NamedTuple):
    """A design, with the coherences and the inclusion probabilities of all rows."""

    design: Design
    alpha: np.ndarray
    marginals: np.ndarray
    learned: NestedMask | None = None


def budget_for(acceleration: float, settings: DesignSettings) -> int:
    m = budget_for_acceleration(acceleration, settings.n)
    shape, grouping = settings.data.shape, settings.grouping
    # Half of the units, and those that are their own conjugates. `include` may force in more.
    distinct = np.count_nonzero(conjugate_roles(grouping.pool(np.zeros(shape, bool)).shape))
    is_too_many = m // grouping.unit_size(shape) > distinct
    if settings.fold_conjugates and not settings.include and is_too_many:
        raise InputError(
            f"acceleration={acceleration:g} asks for more than there is: a real image's "
            "k-space repeats itself, so folding makes 2× complete. Choose 2 or more."
        )
    return m


def design_mask(workspace: Workspace[DesignSettings]) -> Mask:
    cell = workspace.settings
    if not uses_coherences(cell) or cell.transform.name != "dft":
        raise InputError("bcs-mask designs DFT masks from coherences. Try sampler=pivotal.")
    if cell.coils and 0 < cell.calibration_side < LEAST_CENTRE:
        workspace.warn_once(
            f"calibration={cell.calibration_side} is too small for coil maps, which need "
            f"{LEAST_CENTRE}. Raise it, or take a separate reference scan."
        )
    if is_learned(cell):
        check_design_settings(workspace, is_solved=True)
        learned = learned_mask(workspace, design_facts(workspace))
        return Mask(learned.design(), learned.alpha, learned.marginals, learned)
    alpha = coherences_for(workspace).alpha
    scheme = make_scheme(workspace, alpha)
    design = scheme.draw(cell.seed)
    if design.indices.size == 0:
        raise InputError("This draw took no rows. Raise m, or change the seed.")
    return Mask(design, alpha, scheme.marginals)
