"""The bumps of foreign absorption."""

import numpy as np
from numpy.typing import NDArray

from gpumci._arrays import Integers
from gpumci._backends.packing.matrices import pack_banded
from gpumci._backends.packing.words import Words, records
from gpumci._backends.source import record_types
from gpumci._problem.prior import LANES, Prior, padded

_MARKOV_ORDER = 2  # as in kernels/foreign.h


def pack_foreign(
    words: Words, prior: Prior, pixel_slots: Integers, n_pixels: int
) -> tuple[NDArray[np.void], int]:
    """The record, and the multiplications in one product with each of its matrices."""
    bumps, size = prior.bumps, padded(prior.n_bumps)
    if bumps is None:
        return np.zeros(1, record_types()["Foreign"]), 0
    shapes, precision = bumps.shapes.tocoo(), bumps.whitening.T @ bumps.whitening
    diagonals = np.zeros((_MARKOV_ORDER + 1, LANES + size))
    for gap, diagonal in enumerate(diagonals):
        values = precision.diagonal(gap)
        diagonal[LANES : LANES + len(values)] = values
    pixel, bump = pixel_slots[shapes.row], shapes.col
    matrices = {
        "to_pixels": pack_banded(words, n_pixels, pixel, bump, shapes.data),
        "from_pixels": pack_banded(words, size, bump, pixel, shapes.data),
    }
    record = records(
        "Foreign",
        n_bumps=size,
        unit=words.add_floats(bumps.unit),
        centre=words.add_floats(bumps.centre),
        inverse_width=words.add_floats(1 / bumps.width),
        precision=words.add_floats(diagonals),
        **{name: matrix.record for name, matrix in matrices.items()},
    )
    return record, sum(matrix.products for matrix in matrices.values())
