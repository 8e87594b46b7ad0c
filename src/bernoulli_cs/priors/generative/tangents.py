"""coherence=jacobian: the exact coherences of the decoder's tangent spaces.

Differences G(z′) − G(z) fill the range of the Jacobian at z as z′ nears z. So one Jacobian gives
every row its supremum over k directions at once, where a sampled pair gives it over one.
"""

import warnings

import numpy as np
import torch
from tqdm import tqdm

from bernoulli_cs.errors import InputError
from bernoulli_cs.operators.spans import subspace_energy
from bernoulli_cs.operators.unitary import Unitary
from bernoulli_cs.priors.coherence import Coherences
from bernoulli_cs.priors.generative.model import Generator
from bernoulli_cs.sampling.layout import Grouping

DIRECTIONS_AT_ONCE = 50
RANK_TOLERANCE = 1e-10  # of the largest squared singular value; float32 resolves no less


def jacobian(generator: Generator, code: np.ndarray) -> torch.Tensor:
    """(k, n) derivatives of G at a (k,) code."""
    point = torch.from_numpy(code).float().to(generator.device)
    columns = []
    for directions in torch.eye(len(point), device=point.device).split(DIRECTIONS_AT_ONCE):
        points = point.repeat(len(directions), 1)
        try:
            with warnings.catch_warnings(action="ignore", category=FutureWarning):  # torch's own
                _, slopes = torch.func.jvp(generator.decoder, (points,), (directions,))[:2]
        except (NotImplementedError, RuntimeError):  # a layer with no forward mode
            _, slopes = torch.autograd.functional.jvp(generator.decoder, points, directions)
        columns.append(slopes.flatten(1))
    return torch.cat(columns)


def tangent_coherences(
    generator: Generator, unitary: Unitary, grouping: Grouping, count: int, seed: int
) -> Coherences:
    """The running maximum over ``count`` codes z ~ N(0, I). It is still a lower bound."""
    rng, largest, convergence = np.random.default_rng(seed), np.zeros(()), []
    for number in tqdm(range(1, count + 1), "Coherences", unit="Jacobian", leave=False):
        rows = jacobian(generator, rng.standard_normal(generator.code_size)).double()
        energies, mixtures = torch.linalg.eigh(rows @ rows.T)
        if (kept := energies > RANK_TOLERANCE * energies[-1].abs()).any():
            basis = ((mixtures[:, kept] / energies[kept].sqrt()).T @ rows).float().cpu().numpy()
            spectrum = unitary.forward(basis.reshape(-1, *unitary.shape))
            largest = np.maximum(largest, subspace_energy(spectrum, grouping))
        convergence.append((number, float(largest.sum())))
    if not largest.any():
        raise InputError("The decoder's image does not depend on its code. Check its weights.")
    return Coherences(grouping.spread(largest, unitary.shape), np.array(convergence))
