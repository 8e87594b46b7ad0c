"""Every transform against its own dense matrix, through coherences and both solvers."""

import numpy as np
import pytest
import scipy.linalg
from helpers import cell, preconditioned_matrix, problem_of, wavelet_matrix
from scipy.optimize import linprog

import bernoulli_cs as bcs
from bernoulli_cs.operators.frames import make_frame
from bernoulli_cs.operators.transforms import as_unitary
from bernoulli_cs.operators.wavelet import Wavelet
from bernoulli_cs.priors.sparse.atoms import Atoms
from bernoulli_cs.priors.sparse.system import System

SHAPE = (3, 8, 16)


def cosines(side):
    rows = np.cos(np.pi * np.outer(np.arange(side), np.arange(side) + 0.5) / side)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def walsh(side):
    rows = scipy.linalg.hadamard(side)
    return rows[np.count_nonzero(np.diff(rows), axis=1).argsort()] / side**0.5


def chirps(side):
    return scipy.linalg.dft(side, "sqrtn") * np.exp(1j * np.arange(side) ** 2 / side)


SIDES = {"dct": cosines, "hadamard": walsh, "identity": np.eye, "chirp": chirps}


def matrix_of(name, shape=SHAPE):
    return np.kron(np.eye(shape[0]), np.kron(*map(SIDES[name], shape[1:])))


@pytest.mark.parametrize("shape", [SHAPE, (1, 1, 512), (1, 256, 2)])
@pytest.mark.parametrize("name", ["dct", "hadamard"])
def test_a_fast_transform_is_its_matrix(name, shape, rng):
    unitary, matrix = as_unitary(name, shape), matrix_of(name, shape)
    signals = rng.standard_normal((2, *shape))
    flat = signals.reshape(2, -1)
    assert unitary.forward(signals).reshape(2, -1) == pytest.approx(flat @ matrix.T)
    assert unitary.adjoint(signals).reshape(2, -1) == pytest.approx(flat @ matrix)
    assert unitary.forward(signals.astype("f")).dtype == np.float32


@pytest.mark.parametrize(("wavelet", "levels"), [("haar", 2), ("db2", 1), ("haar", 0)])
@pytest.mark.parametrize("name", SIDES)
def test_gram_matrices_and_coherences_are_those_of_the_matrix(name, wavelet, levels, rng):
    matrix, basis = matrix_of(name), wavelet_matrix(SHAPE, wavelet, levels)
    np.save("f.npy", matrix)
    keys = (
        ["transform=matrix", "transform.path=f.npy"] if name == "chirp" else [f"transform={name}"]
    )
    keys += ["data=noise", "data.size=[8,16]", "prior.sparsity=5", f"prior.wavelet={wavelet}"]
    setup = cell(*keys, f"prior.levels={levels}", "m=100")
    assert setup.coherences.alpha.ravel() == pytest.approx(np.abs(matrix @ basis.T).max(axis=1))

    design = bcs.design(setup.coherences.alpha, 100, "with_replacement")
    atoms = Atoms(Wavelet(SHAPE, wavelet, levels))
    system = System(atoms, make_frame(problem_of(setup.unitary, design, np.zeros(100))))
    seen = preconditioned_matrix(design, matrix) @ basis.T[:, atoms.double.order]
    for chosen, gram, _ in system.grams(np.sort(rng.choice(384, 40, replace=False)), 40):
        assert gram == pytest.approx((seen[:, chosen].conj().T @ seen[:, chosen]).real, abs=1e-9)


@pytest.mark.parametrize("solver", ["fast", "reference"])
@pytest.mark.parametrize("prior", ["sparse", "generative", "subspace"])
@pytest.mark.parametrize("name", ["dct", "hadamard", "chirp"])
def test_each_prior_is_recovered_as_under_the_dense_matrix(name, prior, solver, data, checkpoint):
    np.save("f.npy", matrix_of(name, (3, 16, 16)))
    keys = [*data, f"prior={prior}", f"prior.checkpoint={checkpoint}", f"solver={solver}", "m=300"]
    keys += ["prior.sparsity=15", "prior.dimension=5", "coherence.pairs=16", "sigma=0.01"]
    kinds = [["transform=matrix", "transform.path=f.npy"], [f"transform={name}"]]
    found = [
        cell(*keys, *kind).experiment().run([0, 1]) for kind in kinds[: 1 if name == "chirp" else 2]
    ]
    errors = np.array([[trial.row["rel_error"] for trial in trials] for trials in found])
    assert errors.max() < 0.02 and errors[0] == pytest.approx(errors[-1], rel=0.1)


@pytest.mark.parametrize("levels", [0, 3])
@pytest.mark.parametrize("name", ["dft", "dct", "hadamard", "chirp"])
def test_basis_pursuit_on_a_signed_vector_finds_the_linear_programs_minimum(name, levels):
    """Too few rows for an exact recovery, so that only the true minimum passes."""
    matrix = scipy.linalg.dft(64, "sqrtn") if name == "dft" else matrix_of(name, (1, 1, 64))
    np.save("f.npy", matrix)
    keys = (
        ["transform=matrix", "transform.path=f.npy"] if name == "chirp" else [f"transform={name}"]
    )
    keys += ["data=noise", "data.size=[1,64]", "data.channels=1", "prior.sparsity=20", "m=14"]
    keys += [f"prior.levels={levels}", "prior.refit=never", "sampler=homogeneous"]
    setup = cell(*keys, "solver.tolerance=1e-6", "solver.max_iterations=3000")
    (trial,) = setup.experiment().run([0])
    wavelet, truth = setup.prior.model.wavelet, trial.signal.truth
    assert truth.min() < 0 and np.count_nonzero(np.abs(wavelet.forward(truth)) > 1e-9) == 20
    rows = matrix[trial.problem.design.indices]
    rows = np.vstack([rows.real, rows.imag])
    system = rows @ wavelet.atoms(np.arange(64)).reshape(64, 64).T
    least = linprog(np.ones(128), A_eq=np.hstack([system, -system]), b_eq=rows @ truth.ravel()).fun
    assert trial.row["residual"] < 5e-4
    assert np.abs(wavelet.forward(trial.recovery.image)).sum() == pytest.approx(least, rel=1e-3)
