import numpy as np

from bernoulli_cs.priors.generative import descent
from bernoulli_cs.priors.generative.jacobians import LinearModel


def test_the_first_step_is_a_damped_gauss_newton_step():
    rng, rows, size = np.random.default_rng(0), 12, 5
    jacobian, start = rng.normal(size=(rows, size)), rng.normal(size=size)
    residual, metric = rng.normal(size=rows), jacobian.T @ jacobian
    model = LinearModel(np.arange(rows), np.ones(rows), jacobian, metric, np.empty(0))

    steps = descent.Descent(start, model, rows)
    steps.step(jacobian.T @ steps.observe(residual))

    damping = np.mean(residual**2) + descent.MIN_DAMPING * np.trace(metric) / size
    ridge = np.vstack([jacobian, np.sqrt(damping) * np.eye(size)])
    best = np.linalg.lstsq(ridge, np.r_[-residual, np.zeros(size)])[0]
    np.testing.assert_allclose(steps.point, start + descent.FIRST_LENGTH * best)
