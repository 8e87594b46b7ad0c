"""Making a mask. Both bcs-mask and ``make_mask`` come here."""

from typing import NamedTuple

import numpy as np

from bernoulli_cs.errors import InputError
from bernoulli_cs.imaging.coherence_stage import coherences_for
from bernoulli_cs.imaging.designs import make_scheme, uses_coherences
from bernoulli_cs.imaging.settings import DesignSettings
from bernoulli_cs.imaging.workspace import Workspace
from bernoulli_cs.sampling.design import Design


class Mask(NamedTuple):
    """A design, with the coherences and the inclusion probabilities of all rows."""

    design: Design
    alpha: np.ndarray
    marginals: np.ndarray


def design_mask(workspace: Workspace[DesignSettings], seed: int) -> Mask:
    if not uses_coherences(workspace.settings) or workspace.settings.transform.name != "dft":
        raise InputError("bcs-mask designs DFT masks from coherences. Try sampler=pivotal.")
    alpha = coherences_for(workspace).alpha
    scheme = make_scheme(workspace, alpha)
    design = scheme.draw(seed)
    if design.indices.size == 0:
        raise InputError("This draw took no rows. Raise m, or change the seed.")
    return Mask(design, alpha, scheme.marginals)
