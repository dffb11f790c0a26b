"""The phase of a field as one continuous surface, however many waves deep it is."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

NUDGE = 0.125  # of a cell: across it the phase is followed up to four waves for each cell
FAINTEST = 1e-4  # the least weight of a slope, so that dark cells still follow their neighbours


def integrated(turns: np.ndarray, region: np.ndarray) -> np.ndarray:
    """The phase of the region's cells, in radians, by a weighted least-squares fit to its slopes.

    `turns` holds the field's conjugate times the field NUDGE further on, along each axis.
    """
    numbers = np.cumsum(region).reshape(region.shape) - 1
    count = int(region.sum())
    unit = sparse.eye_array(count, format="csr")
    matrix = 1e-6 * FAINTEST * unit
    load = np.zeros(count)
    for k, each in enumerate(turns):
        number, inside, turn = (np.moveaxis(array, k, 0) for array in (numbers, region, each))
        linked = inside[:-1] & inside[1:]
        steps = (turn[:-1] + turn[1:])[linked].astype(complex)
        rise = unit[number[1:][linked]] - unit[number[:-1][linked]]
        weighed = rise.T * (abs(steps) / (abs(turn).max() or 1) + FAINTEST)
        matrix = matrix + weighed @ rise
        load = load + weighed @ (np.angle(steps) / NUDGE)
    return spsolve(matrix.tocsc(), load, "MMD_AT_PLUS_A")


def refined(phase: np.ndarray, field: np.ndarray, region: np.ndarray) -> np.ndarray:
    """The field's own phase in the region, with the whole turns that bring it nearest to `phase`.

    No light joins two parts of the region, so their means are taken to be within one wave.
    """
    from scipy.ndimage import label

    parts = label(region)[0][region]
    rest = field[region] * np.exp(-1j * phase)
    means = (np.bincount(parts, rest.real) + 1j * np.bincount(parts, rest.imag))[parts]
    return phase + np.angle(rest * np.conj(means)) + np.angle(means * np.conj(rest.sum()))
