"""Masks whose rows cannot stand for the rows that they leave out."""

import numpy as np

from bernoulli_cs.reconstruction.error.holdout import is_random
from bernoulli_cs.reconstruction.error.result import CannotTell
from bernoulli_cs.reconstruction.error.units import Units

FEWEST_LINES, FEWEST_POINTS = 8, 40
REGULAR_LINES, REGULAR_POINTS = 0.75, 0.4  # the strongest alias, where a lattice has 1
CLUSTERED = 0.03  # how much likelier than its surroundings a random row's neighbour is taken
ADVICE = "Use a mask with more rows taken at random, such as make_mask's."


def _strongest_alias(units: Units, random_rows: np.ndarray) -> float:
    """The highest peak of the point spread function, less that of the mask's smooth density."""
    surprises = units.pattern - units.on_pattern(units.density)
    return float(
        np.abs(np.fft.fft2(surprises)).max(axis=(1, 2)).sum() / surprises[random_rows].sum()
    )


def check_mask(units: Units, is_plain: bool) -> None:
    """A design that states its probabilities was drawn at random. A plain mask must look so."""
    if units.is_taken.all():
        raise CannotTell("Every row was measured, so none is in doubt.")
    kind, fewest = ("lines", FEWEST_LINES) if units.are_lines else ("rows", FEWEST_POINTS)
    random = is_random(units)
    scattered = random & (np.maximum(units.density, units.touching) < 0.5) if is_plain else random
    if np.count_nonzero(scattered) < fewest:
        raise CannotTell(
            f"The mask has {np.count_nonzero(scattered)} scattered {kind}, and {fewest} are needed "
            f"to speak for the missing ones. A low-pass mask has none. {ADVICE}"
        )
    if not is_plain:
        return
    excesses = (units.touching - units.density)[random & (units.density < 0.5)]
    by_chance = 2 * excesses.std() / np.sqrt(excesses.size)
    if excesses.mean() > CLUSTERED + by_chance and not units.are_lines:
        raise CannotTell(
            "The mask's rows come in clusters or spokes, so one that is held out is easier to "
            f"predict than a missing one. {ADVICE}"
        )
    if _strongest_alias(units, units.on_pattern(random)) > (
        REGULAR_LINES if units.are_lines else REGULAR_POINTS
    ):
        raise CannotTell(
            f"The mask's {kind} are evenly spaced, so one that is held out is unlike a missing "
            f"one. {ADVICE}"
        )
