"""How wrong a design is, and in which elements, without tracing a ray."""

from dataclasses import dataclass

import numpy as np

from femreflector.errors import InputError
from femreflector.fem.field import Field
from femreflector.fem.space import boundary_quadrature
from femreflector.geometry.bins import BINS, to_unit_square
from femreflector.geometry.coordinates import cross
from femreflector.geometry.sampling import golden_lattice
from femreflector.geometry.statistics import quantile
from femreflector.geometry.triangles import centroids
from femreflector.solver.domain import TOO_NARROW
from femreflector.solver.scaled_problem import ScaledProblem


@dataclass(frozen=True, eq=False)
class Estimate:
    errors: np.ndarray  # what each element adds to the misplaced share
    flux: np.ndarray  # the share that passes through each element
    left_out: float  # the share that passes through none

    @property
    def misplaced(self) -> float:
        return float(self.errors.sum()) + self.left_out


def misplaced_by_element(transport: ScaledProblem, m: Field) -> Estimate:
    """Bin the defect f − g(m) det Dm of the energy balance on the target.

    The second term alone would fill each bin with exactly its wanted flux. So only the defect is
    sampled, and the noise shrinks with it.
    """
    count = len(m.mesh.triangles)
    samples = 100 * count if transport.domain.rough else 40 * count
    divisions = int(np.clip(np.sqrt(np.clip(samples, 50_000, 10**6) / count), 4, 16))
    if transport.domain.rough:  # rows of centroids would all miss a faint strip beside an edge
        local = golden_lattice((0j, 1 + 1j), 2 * divisions**2)
        local = local[local.real + local.imag < 1]
    else:
        local = centroids(divisions)
    given = np.zeros((count, len(local)))
    carried = np.zeros((count, len(local)))
    span = []
    bins = np.zeros(given.shape, np.int32)
    for where in m.mesh.in_chunks(local):
        elements = where.elements[:, 0]
        p = m.mesh.position(where)
        image = m.at(where)
        area = cross(*m.mesh.tangents(where))
        image_area = cross(m.at(where, ds=1), m.at(where, dt=1)) * np.sign(area)
        given[elements] = transport.domain.density(p) * abs(area)
        carried[elements] = transport.image.density(image) * image_area
        cell = BINS * to_unit_square(
            transport.target.box, image if transport.side == "source" else p
        )
        i, j = (axis.astype(int).clip(0, BINS - 1) for axis in (cell.real, cell.imag))
        bins[elements] = i * BINS + j
        span.append(np.maximum(np.ptp(cell.real, axis=1), np.ptp(cell.imag, axis=1)))
    if not given.any():
        raise InputError(TOO_NARROW)
    given /= given.sum()
    carried /= abs(carried.sum()) + 1e-300
    if transport.side == "source":  # where face 2 turns over, the light is lost
        defect = given - carried
        folded = (given * (carried < 0)).sum(axis=1)
    else:  # a fold of face 1 takes light too, and sends it to its own place
        defect = given - abs(carried)
        folded = np.zeros(count)
    binned = abs(np.bincount(bins.ravel(), defect.ravel())).sum()
    # What a few elements take in excess, all the others lack alike. Blame the few.
    flux = given.sum(axis=1)
    ratio = defect.sum(axis=1) / (flux + 1e-300)
    defect -= quantile(ratio, flux) * given
    # Within an element much smaller than a bin, gains and losses cancel.
    shares = abs(defect).sum(axis=1) * np.minimum(np.concatenate(span) / 3, 1)
    shares = np.maximum(shares, abs(defect.sum(axis=1))) + 1e-300
    errors = (binned * shares / shares.sum() + _boundary_defect(transport, m)) / 2 + folded
    return Estimate(errors, flux, transport.left_out)


def _boundary_defect(transport: ScaledProblem, m: Field) -> np.ndarray:
    """For each element, the flux between the image of its boundary edge and where that belongs."""
    where, tangent, weights = boundary_quadrature(m.mesh, 8)
    image = m.at(where)
    first, second = m.derivatives(where)
    foot = transport.image.nearest(image)[0]
    length = abs(first * tangent.real + second * tangent.imag) * weights
    flux = transport.image.density((image + foot) / 2) * abs(image - foot) * length / np.pi
    return np.bincount(where.elements[:, 0], flux.sum(axis=1), len(m.mesh.triangles))
