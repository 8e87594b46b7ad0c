"""Making a mask. Both bcs-mask and ``make_mask`` come here."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from bernoulli_cs.errors import InputError
from bernoulli_cs.imaging.coherence_stage import coherences_for
from bernoulli_cs.imaging.designs import make_scheme, uses_coherences
from bernoulli_cs.imaging.settings import DesignSettings
from bernoulli_cs.imaging.workspace import Workspace
from bernoulli_cs.sampling.checks import budget_for_acceleration
from bernoulli_cs.sampling.design import Design


class Mask(NamedTuple):
    """A design, with the coherences and the inclusion probabilities of all rows."""

    design: Design
    alpha: np.ndarray
    marginals: np.ndarray


def budget_for(acceleration: float, settings: DesignSettings) -> int:
    m = budget_for_acceleration(acceleration, settings.n)
    if settings.fold_conjugates and acceleration < 2:
        complete = settings.replace({"m": 1, "sampler.name": "auto"})
        scheme = make_scheme(Workspace(complete, Path()), np.ones(settings.data.shape))
        if m > scheme.budget_range[1]:
            raise InputError(
                f"acceleration={acceleration:g} asks for more than there is: a real image's "
                "k-space repeats itself, so folding makes 2× complete. Choose 2 or more."
            )
    return m


def design_mask(workspace: Workspace[DesignSettings], seed: int) -> Mask:
    if not uses_coherences(workspace.settings) or workspace.settings.transform.name != "dft":
        raise InputError("bcs-mask designs DFT masks from coherences. Try sampler=pivotal.")
    alpha = coherences_for(workspace).alpha
    scheme = make_scheme(workspace, alpha)
    design = scheme.draw(seed)
    if design.indices.size == 0:
        raise InputError("This draw took no rows. Raise m, or change the seed.")
    return Mask(design, alpha, scheme.marginals)
