"""Telling a batch of grey images from the channels of one colour image."""

from typing import NamedTuple

import numpy as np

from bernoulli_cs.kspace.conventions import KspaceFormat, unshifted
from bernoulli_cs.kspace.forms import Rows
from bernoulli_cs.operators.fourier import radius
from bernoulli_cs.reconstruction.method import Method
from bernoulli_cs.sampling.design import Design
from bernoulli_cs.support.arrays import as_array, has_channels_last

COLOURS = 3
ALIKE = 0.5  # the correlation between channels, which a photograph's are far above


class Item(NamedTuple):
    rows: Rows
    kspace: np.ndarray


def channels_first(rows: Rows) -> Rows:
    if rows is None or isinstance(rows, Design):
        return rows
    mask = as_array(rows)
    return np.moveaxis(mask, -1, -3) if has_channels_last(mask.shape) else mask


def _are_alike(kspace: np.ndarray, convention: str | None) -> bool:
    """Rows are weighted by their radius, since any two images share their coarse shape."""
    spectra = (unshifted(kspace, convention) * radius(kspace.shape)).reshape(len(kspace), -1)
    spectra = spectra[:, spectra.all(0)]
    products = (spectra @ spectra.conj().T).real
    norms = np.sqrt(products.diagonal())
    return bool((products >= ALIKE * np.outer(norms, norms)).all())


def _is_batch(rows: Rows, kspace: np.ndarray, form: KspaceFormat, method: Method) -> bool:
    if kspace.ndim != 3 or len(kspace) == 1:
        return kspace.ndim == 4 and len(kspace) > 1
    if isinstance(rows, Design):
        return rows.shape != kspace.shape
    if len(kspace) != COLOURS:
        return True
    masks = kspace != 0 if rows is None else as_array(rows)
    if masks.shape == kspace.shape and (rows is not None or (masks != masks[0]).mean() > 0.01):
        return False  # each channel has its own rows
    return method.kind.takes_any_size and not _are_alike(kspace, form.convention)


def separate_images(
    rows: Rows, kspace: np.ndarray, form: KspaceFormat, method: Method
) -> list[Item] | None:
    """The images of a batch, or None if ``kspace`` is one image."""
    if not _is_batch(rows, kspace, form, method):
        return None
    if rows is None or isinstance(rows, Design):
        return [Item(rows, one) for one in kspace]
    masks = as_array(rows)
    has_own = masks.ndim >= kspace.ndim and len(masks) == len(kspace)
    return [Item(masks[number] if has_own else masks, one) for number, one in enumerate(kspace)]
