"""Phase unwrapping: a field's phase as one continuous surface, however many waves deep it is."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

# The slope of the phase is measured across this share of a cell. That follows slopes of up to four
# waves per cell.
SHEAR = 0.125
FAINTEST = 1e-4  # the least weight of a slope, so that dark cells still follow their neighbours


def phase_from_slopes(products: np.ndarray, region: np.ndarray) -> np.ndarray:
    """The phase of the region's cells, in radians, by a weighted least-squares fit to its slopes.

    `products[axis]` holds the field's conjugate times the field SHEAR cells further along that
    axis. Its angle gives the slope, and its magnitude gives the weight. `region` is a mask on the
    same grid, and the result has one value for each of its true cells.
    """
    numbers = np.cumsum(region).reshape(region.shape) - 1
    count = int(region.sum())
    identity = sparse.eye_array(count, format="csr")

    # The normal equations. Slopes leave the level of the phase free, so a tiny diagonal fixes it.
    matrix = 1e-6 * FAINTEST * identity
    load = np.zeros(count)
    for axis in range(len(products)):
        # With this axis first, [:-1] and [1:] are the neighbours along it.
        number = np.moveaxis(numbers, axis, 0)
        inside = np.moveaxis(region, axis, 0)
        product = np.moveaxis(products[axis], axis, 0)

        linked = inside[:-1] & inside[1:]
        link_products = (product[:-1] + product[1:])[linked].astype(complex)
        slopes = np.angle(link_products) / SHEAR
        weights = abs(link_products) / (abs(product).max() or 1) + FAINTEST

        difference = identity[number[1:][linked]] - identity[number[:-1][linked]]
        weighted_transpose = difference.T * weights
        matrix = matrix + weighted_transpose @ difference
        load = load + weighted_transpose @ slopes
    return spsolve(matrix.tocsc(), load, permc_spec="MMD_AT_PLUS_A")


def unwrapped_near(estimate: np.ndarray, field: np.ndarray, region: np.ndarray) -> np.ndarray:
    """The field's own phase in the region, plus the whole cycles that bring it nearest `estimate`.

    No light joins separate parts of the region, so their means are taken to be within one wave.
    """
    from scipy.ndimage import label

    parts = label(region)[0][region]
    residual = field[region] * np.exp(-1j * estimate)
    part_sums = (np.bincount(parts, residual.real) + 1j * np.bincount(parts, residual.imag))[parts]
    within_parts = np.angle(residual * np.conj(part_sums))
    between_parts = np.angle(part_sums * np.conj(residual.sum()))
    return estimate + within_parts + between_parts
