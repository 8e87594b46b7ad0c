"""sampler=joint: rows chosen together, each for what it adds to those before it."""

import logging
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pydantic import Field, NonNegativeInt

from bernoulli_cs.experiment.design import (
    Designer,
    DrawDesign,
    Mask,
    Parts,
    included_rows,
    refuse_weights,
)
from bernoulli_cs.masks.greedy import Units, covariance_given, greedy_order
from bernoulli_cs.masks.modes import Modes, draw_samples, modes_of, spectra_of
from bernoulli_cs.operators.problem import stack_parts
from bernoulli_cs.operators.unitary import Fourier, Transform
from bernoulli_cs.sampling.design import Design, design_from_mask
from bernoulli_cs.sampling.layout import Grouping
from bernoulli_cs.sampling.samplers import deterministic
from bernoulli_cs.sampling.scheme import as_row_set, representatives
from bernoulli_cs.support.arrays import read_arrays
from bernoulli_cs.support.cache import Format
from bernoulli_cs.support.errors import MeaninglessCell
from bernoulli_cs.support.files import write_npz
from bernoulli_cs.support.progress import progress
from bernoulli_cs.support.settings import without

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
# In real numbers: how many of the strongest compete, and how many are chosen one by one.
COMPETING, CHOSEN = 10_000, 2_000
FEWEST_COMPETING, FEWEST_CHOSEN = 16, 8  # units, however long they are
LEAST_NOISE = 1e-4  # of a row's mean variance; it ranks the rows once the modes are all known
ENOUGH = 2  # real numbers for each unknown; beyond them, what is left of the error is noise
SECOND_LOOK = 0.25  # then a conjugate ranks as a new row with this share of its variance
NOT_IN_THE_ORDER = ["m", "seed", "signal", "split", "fold_conjugates", "preconditioner", "solver"]
NOT_IN_THE_ORDER += ["noise_is_known", "error", "metrics"]


class Order(NamedTuple):
    """Flat ``rows``, unit by unit, and each row's standard deviation under the prior."""

    rows: np.ndarray
    deviations: np.ndarray


def _read(path: Path) -> Order:
    return Order(*map(read_arrays(path).__getitem__, Order._fields))


def _write(path: Path, order: Order) -> None:
    write_npz(path, {"format_version": FORMAT_VERSION, **order._asdict()})


def _units(modes: Modes, unitary: Transform, rows: np.ndarray, sigma: float) -> Units:
    """Those whose (units, size) flat ``rows`` are given."""
    parts = [
        stack_parts(unitary.flatten(one)[:, rows]) for one in spectra_of(modes.scaled, unitary)
    ]
    seen = np.ascontiguousarray(np.moveaxis(np.concatenate(parts), 0, -1), float)
    count = 2 if unitary.is_complex else 1
    missed = np.tile(modes.missed.flat[rows.ravel()].reshape(rows.shape) / count, count)
    noise = sigma**2 * modes.mean_square + LEAST_NOISE * float(modes.power.mean())
    # Under the DFT, what is learned of a row is learned of its conjugate too.
    return Units(seen, missed + noise, (2 if isinstance(unitary, Fourier) else 1) * missed**2)


def joint_order(
    modes: Modes,
    unitary: Transform,
    sigma: float,
    grouping: Grouping,
    include: np.ndarray,
    exclude: np.ndarray,
    unknowns: int | None = None,
) -> Order:
    """The forced units; the greedy ones; the others by their variance; and last the conjugates.

    The modes of a curved set outnumber its ``unknowns``, so they overrate new rows. With noise, the
    greedy pass therefore ends once the unknowns are determined, and conjugates then join the rest.
    """
    forced, barred = (grouping.pool(rows) > 0 for rows in (include, exclude))
    is_repeat = (representatives(forced, barred) == 0) & isinstance(unitary, Fourier)
    variance = modes.power + modes.missed
    worth = grouping.pool(variance).astype(np.float32) * np.where(is_repeat, SECOND_LOOK, 1)
    ranked = np.argsort(-worth.ravel(), kind="stable")
    ranked = ranked[~(forced | barred).flat[ranked]]
    free, repeats = (ranked[is_repeat.flat[ranked] == kind] for kind in (False, True))
    most, rest = CHOSEN, np.concatenate([free, repeats])
    if sigma and unknowns:
        most, rest = min(CHOSEN, ENOUGH * unknowns), ranked
    rows_of = partial(grouping.rows_of, shape=unitary.shape)
    numbers = grouping.unit_size(unitary.shape) * (2 if unitary.is_complex else 1)

    first, covariance = np.flatnonzero(forced), np.eye(len(modes.variances))
    if first.size:
        covariance = covariance_given(_units(modes, unitary, rows_of(first), sigma))
    rivals = free[: max(COMPETING // numbers, FEWEST_COMPETING)]
    count = min(rivals.size, max(most // numbers, FEWEST_CHOSEN))
    order = greedy_order(
        _units(modes, unitary, rows_of(rivals), sigma), modes.variances, covariance
    )
    chosen = rivals[list(progress(islice(order, count), "Choosing rows", count))]
    units = np.concatenate([first, chosen, rest[~np.isin(rest, chosen)]])
    return Order(rows_of(units).ravel(), np.sqrt(variance))


class Joint(Designer):
    samples: int = Field(ge=12)
    seed: NonNegativeInt

    uses_coherences = False
    sampler = deterministic  # for the checks of the budget

    def check(self, parts: Parts) -> None:
        if not parts.prior.draws_signals:
            raise MeaninglessCell(
                f"sampler=joint needs a prior's samples, and prior={parts.settings.prior.name} "
                "cannot draw any. Use a generative prior, or define sample(rng)."
            )
        if parts.settings.is_complex:
            raise MeaninglessCell("sampler=joint is for real images and one coil.")
        refuse_weights(parts.settings, "sampler=joint")
        super().check(parts)

    def alpha(self, parts: Parts) -> np.ndarray:
        return np.ones(parts.settings.data.shape)

    def _computed(self, parts: Parts) -> Order:
        log.info("Choosing rows together, from %d of the prior's signals.", self.samples)
        settings, unitary = parts.settings, parts.prior.context.unitary
        modes = modes_of(draw_samples(parts.prior, self.samples, self.seed), unitary)
        exclude = as_row_set(parts.forced.exclude, unitary.shape, "exclude")
        include = included_rows(settings, parts.forced)
        unknowns = parts.prior.count_unknowns()
        return joint_order(
            modes, unitary, settings.sigma, settings.grouping, include, exclude, unknowns
        )

    def _first_rows(self, parts: Parts) -> tuple[Design, Order]:
        form = Format("orders", ".npz", _read, _write, lambda order: order.rows)
        compute = partial(self._computed, parts)
        order = parts.stored(form, lambda: without(parts.facts, *NOT_IN_THE_ORDER), compute)
        taken = as_row_set(order.rows[: self.facts(parts)["m"]], order.deviations.shape, "rows")
        return design_from_mask(taken, parts.settings.preconditioner.name != "none"), order

    def open(self, parts: Parts) -> DrawDesign:
        design, _ = self._first_rows(parts)
        return lambda rng: design

    def one_mask(self, parts: Parts) -> Mask:
        design, order = self._first_rows(parts)
        return Mask(design, order.deviations, design.mask().astype(float))
