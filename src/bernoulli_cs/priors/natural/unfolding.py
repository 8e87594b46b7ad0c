"""Linear reconstructions from many coils, by conjugate gradients (CG-SENSE)."""

import numpy as np

from bernoulli_cs.operators.encoding import Encoding

STEPS = 8
RIDGE = 0.003


def conjugate_gradients(apply, right, steps):
    x = np.zeros_like(right)
    r = right.copy()
    p = r.copy()
    rr = np.vdot(r, r).real
    for _ in range(steps):
        q = apply(p)
        a = rr / np.vdot(p, q).real
        x += a * p
        r -= a * q
        new = np.vdot(r, r).real
        p = r + (new / rr) * p
        rr = new
    return x


def unfolded(encoding: Encoding, zero_filled: np.ndarray, noise: float) -> np.ndarray:
    if not STEPS:
        return zero_filled
    ridge = np.float32(RIDGE + 20 * noise**2)
    return conjugate_gradients(lambda x: encoding.visible_part(x) + ridge * x, zero_filled, STEPS)


def gaussian_unfolded(): ...
