"""An a posteriori estimate of the flux that a map misplaces, and of the elements to blame."""

from dataclasses import dataclass
from typing import NamedTuple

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
    """All values are shares of the total flux."""

    errors: np.ndarray  # what each element adds to the misplaced share
    flux: np.ndarray  # what passes through each element
    left_out: float  # what lies outside the solved part of the source

    @property
    def misplaced(self) -> float:
        return float(self.errors.sum()) + self.left_out


class _Samples(NamedTuple):
    """The two terms of the balance of flux, as shares of their totals, by [element, sample]."""

    given: np.ndarray  # f dp
    carried: np.ndarray  # g(m) det Dm dp, which is negative in a fold
    bins: np.ndarray  # the number of the target's bin in which the sample lies
    extents: np.ndarray  # for each element, how many bins wide it is on the target


def misplaced_by_element(scaled: ScaledProblem, m: Field) -> Estimate:
    """Estimate the misplaced flux from the defect f − g(m) det Dm, summed in the target's bins.

    The second term alone would fill each bin with exactly its wanted flux. So it serves as a
    control variate: only the defect is sampled, and the noise shrinks with it. The flux that
    crosses the boundary or a fold is added.
    """
    samples = _sample_balance(scaled, m)
    flux = samples.given.sum(axis=1)

    if scaled.side == "source":
        # The flux that enters a fold of the map is lost.
        defect = samples.given - samples.carried
        folded = (samples.given * (samples.carried < 0)).sum(axis=1)
    else:
        # A fold of the inverse map draws flux from the source too, and takes it to its own place.
        defect = samples.given - abs(samples.carried)
        folded = np.zeros(len(flux))
    binned_defect = abs(np.bincount(samples.bins.ravel(), weights=defect.ravel())).sum()

    # The total is now shared out among the elements. What a few of them take in excess, all the
    # others lack alike. Taking off the median relative defect leaves the blame with the few.
    relative_defect = defect.sum(axis=1) / (flux + 1e-300)
    defect -= quantile(relative_defect, weights=flux) * samples.given

    # Within an element much smaller than a bin, gains and losses cancel, and only their sum counts.
    gross = abs(defect).sum(axis=1) * np.minimum(samples.extents / 3, 1)
    net = abs(defect.sum(axis=1))
    blame = np.maximum(gross, net) + 1e-300
    in_bins = binned_defect * blame / blame.sum()

    # Misplaced flux shows up twice: where it is in excess, and where it is lacking.
    errors = (in_bins + _boundary_defect(scaled, m)) / 2 + folded
    return Estimate(errors, flux, scaled.left_out)


def _sample_points(element_count: int, rough: bool) -> np.ndarray:
    """About 4² to 16² evenly spread points of the reference triangle."""
    per_element = 100 if rough else 40
    fewest = 50_000 if rough else 30_000
    total = np.clip(per_element * element_count, fewest, 10**6)
    divisions = int(np.clip(np.sqrt(total / element_count), 4, 16))
    if not rough:
        return centroids(divisions)
    # Centroids lie in rows, which could all miss a strip of low density beside an edge.
    in_square = golden_lattice((0j, 1 + 1j), 2 * divisions**2)
    return in_square[in_square.real + in_square.imag < 1]


def _sample_balance(scaled: ScaledProblem, m: Field) -> _Samples:
    element_count = len(m.mesh.triangles)
    local = _sample_points(element_count, scaled.domain.rough)
    shape = element_count, len(local)
    given = np.zeros(shape)
    carried = np.zeros(shape)
    bins = np.zeros(shape, np.int32)
    extents = np.zeros(element_count)

    for where in m.mesh.in_chunks(local):
        elements = where.elements[:, 0]
        points = m.mesh.position(where)
        images = m.at(where)
        area = cross(*m.mesh.tangents(where))  # negative in an element that runs clockwise
        image_area = cross(m.at(where, ds=1), m.at(where, dt=1)) * np.sign(area)
        given[elements] = scaled.domain.density(points) * abs(area)
        carried[elements] = scaled.image.density(images) * image_area

        on_target = images if scaled.side == "source" else points
        in_bins = BINS * to_unit_square(scaled.target.box, on_target)
        i = in_bins.real.astype(int).clip(0, BINS - 1)
        j = in_bins.imag.astype(int).clip(0, BINS - 1)
        bins[elements] = i * BINS + j
        extents[elements] = np.maximum(np.ptp(in_bins.real, axis=1), np.ptp(in_bins.imag, axis=1))

    if not given.any():
        raise InputError(TOO_NARROW)
    given /= given.sum()
    carried /= abs(carried.sum()) + 1e-300
    return _Samples(given, carried, bins, extents)


def _boundary_defect(scaled: ScaledProblem, m: Field) -> np.ndarray:
    """For each element, the flux between the image of its boundary edges and the true boundary."""
    where, tangent, weights = boundary_quadrature(m.mesh, count=8)
    images = m.at(where)
    nearest, _ = scaled.image.nearest(images)

    # The strip between the two curves, whose density is taken half-way across.
    along_first, along_second = m.derivatives(where)
    length = abs(along_first * tangent.real + along_second * tangent.imag) * weights
    width = abs(images - nearest)
    density = scaled.image.density((images + nearest) / 2)
    flux = density * width * length / np.pi  # a density of mean 1 has the total flux π

    owners = where.elements[:, 0]
    return np.bincount(owners, weights=flux.sum(axis=1), minlength=len(m.mesh.triangles))
