import numpy as np
import pytest
import torch
from helpers import dft_matrix, preconditioned_matrix, wavelet_matrix
from scipy.stats import ortho_group, unitary_group

import bernoulli_cs as bcs
from bernoulli_cs.operators.batched_wavelet import batched_wavelet
from bernoulli_cs.operators.frames import make_frame
from bernoulli_cs.operators.problem import Problem, measure, measure_adjoint
from bernoulli_cs.operators.unitary import as_unitary
from bernoulli_cs.operators.wavelet import Wavelet
from bernoulli_cs.priors.sparse.reference import real_system

CPU = torch.device("cpu")
KINDS = ["dft", "identity", "real", "complex"]
pytestmark = pytest.mark.filterwarnings("ignore:Level value")


def unitary_and_matrix(kind, shape):
    n = np.prod(shape)
    if kind in ("dft", "identity"):
        return as_unitary(kind, shape), dft_matrix(shape) if kind == "dft" else np.eye(n)
    matrix = (ortho_group if kind == "real" else unitary_group).rvs(n, random_state=0)
    return as_unitary(matrix, shape), matrix


def random_problem(unitary, m, rng):
    design = bcs.design(rng.lognormal(size=unitary.shape), m, "with_replacement", seed=rng)
    values = rng.standard_normal(2 * m).view(complex)
    return Problem(design, values if unitary.is_complex else values.real.copy())


def assert_adjoint(forward, adjoint, x, y):
    assert np.vdot(forward(x), y).real == pytest.approx(np.vdot(x, adjoint(y)).real, rel=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_measurement_matches_the_dense_matrix_and_has_its_adjoint(kind, rng):
    shape = (2, 4, 6)
    unitary, matrix = unitary_and_matrix(kind, shape)
    problem, x = random_problem(unitary, 30, rng), rng.standard_normal(shape)
    design = problem.design
    assert np.unique(design.indices).size < 30
    assert design.scale * measure(unitary, design, x) == pytest.approx(
        preconditioned_matrix(design, matrix) @ x.ravel()
    )
    assert_adjoint(unitary.forward, unitary.adjoint, x, rng.standard_normal(shape) + 1j)
    assert_adjoint(
        lambda v: measure(unitary, design, v),
        lambda v: measure_adjoint(unitary, design, v),
        x,
        problem.values,
    )
    operator, data, _ = real_system(problem, unitary, Wavelet(shape, "db2", 1))
    assert_adjoint(operator.matvec, operator.rmatvec, x.ravel(), data)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(2, 4, 6), (1, 5, 7), (1, 6, 5)])
def test_frames_give_the_dense_objective_and_gradient(kind, shape, rng):
    unitary, matrix = unitary_and_matrix(kind, shape)
    problems = [random_problem(unitary, m, rng) for m in (3, 28, 12)]
    frame, images = make_frame(unitary, problems, CPU), rng.standard_normal((3, *shape))
    misfit = frame.misfit(torch.from_numpy(images))
    values = (frame.weight * misfit**2).sum(1) + frame.floor
    gradients = frame.back(frame.weight * misfit)
    for problem, image, value, gradient in zip(problems, images, values, gradients, strict=True):
        dense = preconditioned_matrix(problem.design, matrix)
        residual = dense @ image.ravel() - problem.target
        assert float(value) == pytest.approx(np.linalg.norm(residual) ** 2)
        assert gradient.numpy().ravel() == pytest.approx((dense.conj().T @ residual).real)
    assert_adjoint(
        lambda v: frame.select(frame.spectrum(torch.from_numpy(v))).numpy(),
        lambda v: frame.back(torch.from_numpy(v)).numpy(),
        images,
        misfit.numpy(),
    )
    assert frame.select(frame.spectrum(frame.back(misfit))).numpy() == pytest.approx(misfit.numpy())


@pytest.mark.parametrize(
    ("name", "levels"), [("haar", 1), ("haar", 3), ("haar", 4), ("db4", 3), ("sym5", 2)]
)
def test_wavelets_are_pywavelets_and_orthogonal(name, levels, rng):
    shape = (2, 16, 32)
    wavelet, (x, y) = Wavelet(shape, name, levels), rng.standard_normal((2, 3, *shape))
    expected = x.reshape(3, -1) @ wavelet_matrix(shape, name, levels).T
    assert np.allclose(wavelet.forward(x).reshape(3, -1), expected)
    assert np.allclose(wavelet.adjoint(wavelet.forward(x)), x)
    assert_adjoint(wavelet.forward, wavelet.adjoint, x, y)
    batched = batched_wavelet(wavelet, torch.float64, CPU)
    assert np.allclose(batched.forward(torch.from_numpy(x)), expected[:, batched.order])
    assert_adjoint(
        lambda v: batched.forward(torch.from_numpy(v)).numpy(),
        lambda v: batched.adjoint(torch.from_numpy(v)).numpy(),
        x,
        y.reshape(3, -1),
    )


@pytest.mark.parametrize("name", ["bior2.2", "dmey", "morl", "nonsense"])
def test_only_orthogonal_wavelets_are_accepted(name):
    with pytest.raises(bcs.InputError, match="orthogonal"):
        Wavelet((1, 16, 16), name, 1)


@pytest.mark.parametrize("matrix", [np.ones((4, 4)), np.eye(3), np.full((4, 4), np.nan)])
def test_a_matrix_must_be_unitary_and_fit(matrix):
    with pytest.raises(bcs.InputError, match="unitary|shape"):
        as_unitary(matrix, (1, 2, 2))
