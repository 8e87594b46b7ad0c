"""Choosing the solver for a prior, and the device that it runs on."""

import torch

from bernoulli_cs.errors import InputError
from bernoulli_cs.operators.unitary import Unitary
from bernoulli_cs.priors.generative import GenerativePrior
from bernoulli_cs.priors.sparse import SparsePrior
from bernoulli_cs.priors.subspace import SubspacePrior
from bernoulli_cs.solvers.base import Solver, SolverSettings
from bernoulli_cs.solvers.generative_fast import FastGenerativeSolver
from bernoulli_cs.solvers.generative_reference import ReferenceGenerativeSolver
from bernoulli_cs.solvers.sparse_fast import FastSparseSolver
from bernoulli_cs.solvers.sparse_reference import ReferenceSparseSolver
from bernoulli_cs.solvers.subspace import SubspaceSolver

Prior = GenerativePrior | SparsePrior | SubspacePrior


def open_device(name: str) -> torch.device:
    """The named torch device, once it has shown that it can compute in float64."""
    try:
        device = torch.device(name)
        torch.ones(1, dtype=torch.float64, device=device).sum().item()
    except Exception as error:  # each backend has its own way to be absent
        reason = str(error).splitlines()[0][:100]
        raise InputError(f"device={name} cannot be used ({reason}). Try device=cpu.") from None
    if device.type == "cuda":
        # TF32 convolutions keep three digits, which would put a floor under every error.
        torch.backends.cudnn.allow_tf32 = False
    return device


def make_solver(
    prior: Prior, unitary: Unitary, settings: SolverSettings, device: torch.device
) -> Solver:
    is_fast = settings.name == "fast"
    if isinstance(prior, SubspacePrior):
        return SubspaceSolver(prior, unitary)
    if isinstance(prior, GenerativePrior):
        solver = FastGenerativeSolver if is_fast else ReferenceGenerativeSolver
        return solver(prior, unitary, settings)
    if is_fast:
        return FastSparseSolver(prior, unitary, settings, device)
    return ReferenceSparseSolver(prior, unitary, settings)
