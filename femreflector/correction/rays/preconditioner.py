"""Unknowns for the optimiser, in which the cost is about equally curved in every direction.

A change of one face alone turns the rays, and is very costly. The useful changes are those in which
the faces undo each other's turn. No diagonal scaling can tell the two apart, so the unknowns are
taken from a Gauss–Newton estimate H of the cost's Hessian: they are Lᵀ c, where H = L Lᵀ and c
holds the faces' coefficients. H sets only how soon the optimiser gets there, and not where it goes.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag, cholesky, solve_triangular

from femreflector.correction.optimiser import Objective
from femreflector.correction.rays.objective import RayObjective
from femreflector.geometry.bins import to_unit_square
from femreflector.raytrace.figures import UNIFORMITY_BINS

# The cost's rough curvature by the mean square of each of these changes:
OF_LEVEL = 10.0  # of the irradiance, over its mean
OF_SHIFT = 5.0  # of a ray's place, over the size of the outline's box
OF_TURN = 0.1  # of its direction, over the beam's RMS angle
# The weight of the roughness, beside the mean diagonal of the rest. It carries a change on smoothly
# past the light, and over the parts of a face that few rays meet.
OF_ROUGHNESS = 2e-5
# No limit on the rays' directions holds a lone face, whose dim rim would ripple with that weight.
OF_ROUGHNESS_ALONE = 3e-3
FIRST_STEP = 0.01  # the length of the optimiser's first step, which changes the cost by its square
BLOCK_ROWS = 500  # rays whose part of H is found at a time


class Preconditioner:
    def __init__(self, objective: RayObjective, rms_angle: float | None) -> None:
        """`objective` needs only a few thousand rays. With no `rms_angle`, a turn costs nothing."""
        low, high = objective.problem.target.outline.box
        size = high - low
        shares = objective.shares / objective.shares.sum()
        roots = sparse.diags_array(np.sqrt(shares))

        along_a1 = _jacobian(objective, by_places=1 / size.real)
        along_a2 = _jacobian(objective, by_places=1j / size.imag)
        motions = [np.sqrt(OF_SHIFT) * roots @ rates for rates in (along_a1, along_a2)]
        if rms_angle is not None:
            for axis in (1, 1j):
                turns = _jacobian(objective, by_sines=axis / rms_angle)
                motions.append(np.sqrt(OF_TURN) * roots @ turns)
        hessian = _gram_matrix(sparse.vstack(motions, format="csr"))

        levels = _level_rates(objective, shares, along_a1, along_a2)
        hessian += OF_LEVEL * levels.T @ levels / len(levels)

        reshapings = objective.reshapings.values()
        anchoring = block_diag(*(reshaping.anchoring for reshaping in reshapings))
        diagonals = np.split(hessian.diagonal(), np.cumsum([r.size for r in reshapings])[:-1])
        weight = OF_ROUGHNESS if len(reshapings) > 1 else OF_ROUGHNESS_ALONE
        roughness = [
            weight * diagonal.mean() * (reshaping.roughness + 1e-6 * np.eye(reshaping.size))
            for reshaping, diagonal in zip(reshapings, diagonals, strict=True)
        ]
        hessian = anchoring.T @ hessian @ anchoring + block_diag(*roughness)
        self._factor = np.asfortranarray(cholesky(hessian, lower=True, check_finite=False))

    def coefficients(self, unknowns: np.ndarray) -> np.ndarray:
        return FIRST_STEP * self._solve(unknowns, "T")

    def in_unknowns(self, objective: Objective, damping: float) -> Objective:
        """An objective of the coefficients as one of the unknowns, plus damping × cᵀ H c.

        That proximal term keeps a search from drifting far for a gain that may be only noise.
        """
        weight = damping * FIRST_STEP**2

        def preconditioned(unknowns: np.ndarray) -> tuple[float, np.ndarray]:
            cost, by_coefficients = objective(self.coefficients(unknowns))
            gradient = FIRST_STEP * self._solve(by_coefficients, "N")
            return cost + weight * unknowns @ unknowns, gradient + 2 * weight * unknowns

        return preconditioned

    def _solve(self, right_side: np.ndarray, trans: str) -> np.ndarray:
        return solve_triangular(self._factor, right_side, trans, lower=True, check_finite=False)


def _gram_matrix(rows: sparse.csr_array) -> np.ndarray:
    """rowsᵀ rows, from dense blocks. Rays that follow one another move with few coefficients."""
    gram = np.zeros((rows.shape[1], rows.shape[1]))
    for start in range(0, rows.shape[0], BLOCK_ROWS):
        block = rows[start : start + BLOCK_ROWS]
        columns = np.flatnonzero(np.bincount(block.indices))
        dense = block[:, columns].toarray()
        gram[np.ix_(columns, columns)] += dense.T @ dense
    return gram


def _jacobian(
    objective: RayObjective, by_places: complex = 0, by_sines: complex = 0
) -> sparse.csr_array:
    """The derivatives [ray, coefficient] of one component of each ray's place or direction."""
    blocks = []
    for batch in objective.batches:
        traced = batch.trace(objective.unchanged)
        ones = np.ones(len(traced.places), complex)
        gradients = batch.pull_back(traced, by_places * ones, by_sines * ones, 0 * ones.real)
        blocks.append([shape.jacobian(gradients[k]) for k, shape in objective.reshapings.items()])
    return sparse.block_array(blocks, format="csr")


def _level_rates(
    objective: RayObjective,
    shares: np.ndarray,
    along_a1: sparse.csr_array,
    along_a2: sparse.csr_array,
) -> np.ndarray:
    """The derivatives [bin, coefficient] of the irradiance over its mean, by bilinear binning."""
    places = np.concatenate(
        [batch.trace(objective.unchanged).places for batch in objective.batches]
    )
    in_box = to_unit_square(objective.problem.target.outline.box, places)
    side = UNIFORMITY_BINS + 2  # a ring of further bins takes the light that is outside
    unclipped = UNIFORMITY_BINS * np.array([in_box.real, in_box.imag]) + 0.5
    positions = unclipped.clip(0, side - 1 - 1e-9)
    i, j = positions.astype(np.intp)
    f, g = positions % 1
    weights = UNIFORMITY_BINS**3 * shares * (positions == unclipped).all(axis=0)

    # The four bins round each ray, and how its shares of them change as it moves.
    bins = ((i * side + j)[:, None] + [0, 1, side, side + 1]).ravel()
    starts = 4 * np.arange(len(f) + 1)
    rates = np.zeros((side**2, along_a1.shape[1]))
    for slopes, motion in (([g - 1, -g, 1 - g, g], along_a1), ([f - 1, 1 - f, -f, f], along_a2)):
        values = (weights * np.array(slopes)).T.ravel()
        binning = sparse.csc_array((values, bins, starts), shape=(side**2, len(f)))
        rates += (binning @ motion).toarray()
    return rates.reshape(side, side, -1)[1:-1, 1:-1].reshape(UNIFORMITY_BINS**2, -1)
