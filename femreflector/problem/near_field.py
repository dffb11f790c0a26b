"""Where measured rays start: their focus, the emitter's size and astigmatism, and a smooth model.

Rays have the shape (n, 7), and are in random order. Each row is a start in millimetres, a unit
direction and a flux.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from femreflector.errors import InputError
from femreflector.fem.polynomials import monomials
from femreflector.geometry.bins import Box, midpoints, to_unit_square
from femreflector.geometry.coordinates import dot, stereographic, to_pairs, unit_tangents
from femreflector.geometry.sampling import lots
from femreflector.geometry.statistics import quantile

SAMPLE = 200_000  # rays that a fit uses; they give a size to 0.2%
# A ray is stray if it misses a fit by more than this many times the median miss. A line or a
# Gaussian has next to no such rays.
STRAY = 5
CERTAIN = 4  # standard errors; a smaller astigmatism may be noise
FEWEST = 100  # rays in the aperture; fewer tell nothing of a pattern
NODES = 7  # along each side of the grid of directions, each with its own picture of the emitter
NEIGHBOURS = 3000  # the fewest rays in a picture, so that its centre is good to 2% of its spread
SIDE = 128  # a picture is a table of SIDE × SIDE starts


@dataclass(frozen=True, eq=False)
class Shape:
    """The size and the astigmatism of an emitter, in millimetres.

    A ray along s crosses the emitter's plane at about `depths` @ (s1, s2) from the axis.
    """

    size: np.ndarray  # the sides of the evenly lit rectangle that spreads light as the rays do
    depths: np.ndarray  # symmetric, 2 × 2; zero with no astigmatism


def focus_of(rays: np.ndarray) -> np.ndarray:
    """The point with the least mean square distance from the rays, stray ones apart."""
    starts, directions, flux = _columns(rays[:SAMPLE])
    # A point lies on a ray if it has the same projection across the ray as the start has.
    projectors = np.eye(3) - directions[:, :, None] * directions[:, None, :]
    projected_starts = starts - dot(starts, directions)[:, None] * directions
    return _robust_fit(projectors, projected_starts, flux).coefficients


def shape_of(rays: np.ndarray) -> Shape:
    """Fit the emitter's shape to the points where the rays cross the plane z = 0.

    The crossing is fitted as a linear function of the ray's slopes, which gives the astigmatism.
    The scatter about that fit gives the size.
    """
    starts, directions, flux = _columns(rays[:SAMPLE])

    # Steep rays are left out: they cross the plane far from where they start, and a wide glow would
    # outweigh a narrow beam. The limit is about STRAY times the median angle, and at most 60°.
    least_cosine = max(1 - STRAY**2 * quantile(1 - directions[:, 2], flux), 0.5)
    in_beam = directions[:, 2] > least_cosine
    if not (flux * in_beam).any():
        return Shape(size=np.zeros(2), depths=np.zeros((2, 2)))
    starts = starts[in_beam]
    directions = directions[in_beam]
    flux = flux[in_beam]

    # crossing = [[a, b], [b, c]] @ slopes + centre. The unknowns are a, b, c and the centre.
    slopes = directions[:, :2] / directions[:, 2:]
    crossings = starts[:, :2] - slopes * starts[:, 2:]
    slope1, slope2 = slopes.T
    zero = np.zeros(len(slopes))
    one = np.ones(len(slopes))
    terms = np.array([[slope1, slope2, zero, one, zero], [zero, slope1, slope2, zero, one]])
    fit = _robust_fit(terms.transpose(2, 0, 1), crossings, flux)
    a, b, c = fit.coefficients[:3]

    shares = fit.kept_flux / fit.kept_flux.sum()
    rms_miss = np.sqrt(shares @ fit.misses**2)
    size = np.sqrt(12) * rms_miss  # an even strip is √12 times as wide as its standard deviation

    mean_square_slopes = shares @ slopes**2
    variance_factor = (shares @ shares) * (1 / mean_square_slopes).sum()
    standard_error = np.linalg.norm(rms_miss) * np.sqrt(variance_factor)
    astigmatism = np.hypot(a - c, 2 * b)  # the difference between the two principal depths
    if astigmatism > CERTAIN * standard_error:
        return Shape(size, depths=np.array([[a, b], [b, c]]))
    return Shape(size, depths=np.zeros((2, 2)))


class NearField:
    """A model that gives a start to any number of rays, in any direction x in or near a box.

    A ray's offset is where it passes the origin, as a complex number in the plane across the ray.
    The mean offset is a cubic polynomial in x. The rest is resampled from the measured rays of
    about the same direction, which make a picture of the emitter as it is seen from there. So the
    emitter keeps its shape, its dark spots and its halo.

    `reach` is the offset, in millimetres, within which nearly all the flux passes.
    """

    def __init__(self, rays: np.ndarray, box: Box) -> None:
        self._box = box
        starts, directions, flux = _columns(_rays_within(rays, box)[:SAMPLE])
        if len(flux) < FEWEST:
            raise InputError(
                f"only {len(flux)} of the file's rays lie within source.half_angle, and {FEWEST} "
                "is the least that can be traced; widen it, or use a file with more rays"
            )

        x = stereographic(directions)
        tangent1, tangent2 = unit_tangents(x)
        offsets = dot(starts, tangent1) + 1j * dot(starts, tangent2)
        # Stray rays count here, but the tracer need not widen its cone for the very furthest.
        self.reach = float(quantile(abs(offsets), flux, shares=0.999))

        places = to_unit_square(box, x)
        fit = _robust_fit(_cubic_terms(places)[:, None], offsets[:, None], flux)
        self._mean_coefficients = fit.coefficients
        self._pictures = _pictures(places, fit.misses[:, 0], flux)

    def starts(self, x: np.ndarray, u: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """The starts, in millimetres and with the shape (n, 3), of rays in the n directions x.

        `u` has the shape (2, n) and lies in the unit square; it picks each ray's place on the
        emitter. `numbers` are the rays' serial numbers, which fix their pseudo-random draws.
        """
        places = to_unit_square(self._box, x)
        # Each ray draws one of the four pictures round it at random, so they blend with no seam.
        dithered = to_pairs(places).T * (NODES - 1) + lots(numbers, "picture")
        node1, node2 = dithered.clip(0, NODES - 1).astype(np.intp)
        column, row = (u * SIDE).astype(np.intp)

        terms = _cubic_terms(places)
        mean = self._mean_coefficients
        offsets = terms @ mean.real + 1j * (terms @ mean.imag)
        offsets += self._pictures[node1, node2, column, row]
        tangent1, tangent2 = unit_tangents(x)
        return offsets.real[:, None] * tangent1 + offsets.imag[:, None] * tangent2


class _Columns(NamedTuple):
    """The parts of some rays, in double precision."""

    starts: np.ndarray
    directions: np.ndarray
    flux: np.ndarray


def _columns(rays: np.ndarray) -> _Columns:
    return _Columns(rays[:, :3].astype(float), rays[:, 3:6].astype(float), rays[:, 6].astype(float))


def _rays_within(rays: np.ndarray, box: Box) -> np.ndarray:
    """The rays that carry flux, and whose stereographic directions lie in the box."""
    chosen = []
    for block in np.split(rays, range(SAMPLE, len(rays), SAMPLE)):
        with np.errstate(all="ignore"):  # a ray along −e3 has no stereographic coordinates
            from_centre = to_unit_square(box, stereographic(block[:, 3:6])) - (0.5 + 0.5j)
        is_inside = np.maximum(abs(from_centre.real), abs(from_centre.imag)) <= 0.5
        has_flux = block[:, 6] > 0
        chosen.append(block[is_inside & has_flux])
    return np.concatenate(chosen)


def _cubic_terms(places: np.ndarray) -> np.ndarray:
    """The ten monomials up to degree 3, about the middle of the unit square.

    They are enough for the third-order aberrations. The shape is (places, 10).
    """
    return monomials(3, places - (0.5 + 0.5j))


class _Fit(NamedTuple):
    coefficients: np.ndarray
    misses: np.ndarray  # the residuals, with the shape of the fitted values
    kept_flux: np.ndarray  # each ray's flux, or 0 if it is stray


def _robust_fit(terms: np.ndarray, values: np.ndarray, flux: np.ndarray) -> _Fit:
    """Weighted least squares for terms[ray] @ coefficients = values[ray], with outliers rejected.

    `terms` has the shape (rays, equations, unknowns), and `values` (rays, equations). Each round
    solves the normal equations, weighted by the flux, and then leaves out the stray rays.
    """
    _, equations, unknowns = terms.shape
    matrix = terms.reshape(-1, unknowns)
    kept_flux = flux
    for _ in range(4):  # by then, even a stray ray from very far has no pull left
        weighted = matrix.T * np.repeat(kept_flux, equations)
        coefficients = np.linalg.lstsq(weighted @ matrix, weighted @ values.ravel(), rcond=1e-9)[0]
        misses = values - (matrix @ coefficients).reshape(values.shape)

        distances = np.linalg.norm(misses, axis=1)
        is_kept = distances <= STRAY * quantile(distances, flux)
        kept_flux = flux * is_kept
    return _Fit(coefficients, misses, kept_flux)


def _pictures(places: np.ndarray, offsets: np.ndarray, flux: np.ndarray) -> np.ndarray:
    """A picture of the emitter at each node of a grid of directions, from the rays nearest to it.

    `places` are the rays' directions, scaled to the unit square. The result has the shape
    (NODES, NODES, SIDE, SIDE).
    """
    neighbour_count = min(max(NEIGHBOURS, len(places) // 25), len(places))
    steps = np.linspace(0, 1, NODES)
    nodes = (steps[:, None] + 1j * steps).ravel()

    pictures = []
    for node in nodes:
        nearest = np.argpartition(abs(places - node), neighbour_count - 1)[:neighbour_count]
        pictures.append(_stratified_table(offsets[nearest], flux[nearest]))
    return np.reshape(pictures, (NODES, NODES, SIDE, SIDE))


def _stratified_table(offsets: np.ndarray, flux: np.ndarray) -> np.ndarray:
    """Resample complex offsets to a SIDE × SIDE table in which each stands for the same flux.

    The real part rises along the first index, and the imaginary part along the second. Evenly
    spread picks from the table are therefore evenly spread over the emitter.
    """
    by_real_part = np.argsort(offsets.real)
    cumulative_flux = np.cumsum(flux[by_real_part])
    levels = midpoints(SIDE**2) * flux.sum()
    picks = by_real_part[np.searchsorted(cumulative_flux, levels)]

    columns = offsets[picks].reshape(SIDE, SIDE)
    return np.take_along_axis(columns, np.argsort(columns.imag, axis=1), axis=1)
