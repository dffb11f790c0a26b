"""Where measured rays start: their focus, the emitter's size and astigmatism, and a smooth model.

Rays are rows of a start in millimetres, a direction and a flux, in random order.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyvander2d

from femreflector.errors import InputError
from femreflector.geometry.bins import Box, in_box, midpoints
from femreflector.geometry.coordinates import dot, stereographic, to_pairs, unit_tangents
from femreflector.geometry.sampling import lots
from femreflector.geometry.statistics import quantile

SAMPLE = 200_000  # rays: they give a size to 0.2%
STRAY = 5  # medians: a ray that misses by more is stray. A line or a Gaussian has next to none
CERTAIN = 4  # standard errors: an astigmatism below that may be noise
FEWEST = 100  # rays in the aperture; fewer tell nothing of a pattern
NODES = 7  # a side, of the directions that each have their own picture of the emitter
NEIGHBOURS = 3000  # rays in a picture, at least, so that its centre is good to 2% of its spread
SIDE = 128  # of the table of starts that holds a picture


@dataclass(frozen=True, eq=False)
class Shape:
    """In millimetres. A ray along s crosses the emitter about `depths` @ (s1, s2) from the axis."""

    size: np.ndarray  # the sides of the even rectangle that spreads light as the rays do
    depths: np.ndarray  # symmetric, 2 × 2; zero with no astigmatism


def focus_of(rays: np.ndarray) -> np.ndarray:
    """The point from which all but stray rays pass at the least mean square distance."""
    starts, s, flux = _parts(rays[:SAMPLE])
    across = np.eye(3) - s[:, :, None] * s[:, None, :]
    return _fit(across, starts - dot(starts, s)[:, None] * s, flux)[0]


def shape_of(rays: np.ndarray) -> Shape:
    starts, s, flux = _parts(rays[:SAMPLE])
    # Steep rays cross the plane far from where they start, and a glow would outweigh a narrow beam.
    steepest = max(1 - STRAY**2 * quantile(1 - s[:, 2], flux), 0.5)
    if not (flux * (beam := s[:, 2] > steepest)).any():
        return Shape(np.zeros(2), np.zeros((2, 2)))
    starts = starts[beam]
    s = s[beam]
    flux = flux[beam]
    slopes = s[:, :2] / s[:, 2:]
    crossing = starts[:, :2] - slopes * starts[:, 2:]
    p1, p2 = slopes.T
    zero = np.zeros(len(s))
    terms = np.array([[p1, p2, zero, zero + 1, zero], [zero, p1, p2, zero, zero + 1]])
    (a, b, c, *_), misses, flux = _fit(terms.transpose(2, 0, 1), crossing, flux)
    shares = flux / flux.sum()
    spread = np.sqrt(shares @ misses**2)
    error = np.linalg.norm(spread) * np.sqrt(shares @ shares * (1 / (shares @ slopes**2)).sum())
    astigmatic = np.hypot(a - c, 2 * b) > CERTAIN * error
    return Shape(np.sqrt(12) * spread, np.where(astigmatic, [[a, b], [b, c]], 0.0))


class NearField:
    """Starts for any number of rays, in any direction x within about a box.

    A ray's offset is where it passes the origin, as a complex number across the ray. Its mean is a
    polynomial in x. What is left is taken from the measured rays of about the same direction, so
    the emitter keeps its shape, its dark spots and its halo.
    """

    def __init__(self, rays: np.ndarray, box: Box) -> None:
        self._box = box
        inside = []
        for block in np.split(rays, range(SAMPLE, len(rays), SAMPLE)):
            with np.errstate(all="ignore"):  # straight back, there is no x
                place = in_box(box, stereographic(block[:, 3:6])) - (0.5 + 0.5j)
            within = np.maximum(abs(place.real), abs(place.imag)) <= 0.5
            inside.append(block[within & (block[:, 6] > 0)])
        starts, s, flux = _parts(np.concatenate(inside)[:SAMPLE])
        if len(flux) < FEWEST:
            raise InputError(
                f"only {len(flux)} of the file's rays lie within source.half_angle, and {FEWEST} "
                "is the least that can be traced; widen it, or use a file with more rays"
            )
        places, (e1, e2) = in_box(box, x := stereographic(s)), unit_tangents(x)
        offsets = dot(starts, e1) + 1j * dot(starts, e2)
        self._mean, misses, _ = _fit(_cubics(places)[:, None], offsets[:, None], flux)
        # Stray rays count, but the few that start furthest out need no wider cone.
        self.reach = float(quantile(abs(offsets), flux, 0.999))
        count = min(max(NEIGHBOURS, len(x) // 25), len(x))
        steps = np.linspace(0, 1, NODES)
        nodes = (steps[:, None] + 1j * steps).ravel()
        groups = (np.argpartition(abs(places - node), count - 1)[:count] for node in nodes)
        pictures = [_in_order(misses[group, 0], flux[group]) for group in groups]
        self._pictures = np.reshape(pictures, (NODES, NODES, SIDE, SIDE))

    def starts(self, x: np.ndarray, u: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """For the directions x. u, in the unit square, picks the place on the emitter."""
        places = in_box(self._box, x)
        # A ray takes one of the four pictures round it by lot, so that they blend with no seam.
        nodes = to_pairs(places).T * (NODES - 1) + lots(numbers, "picture")
        i, j = nodes.clip(0, NODES - 1).astype(np.intp)
        column, row = (u * SIDE).astype(np.intp)
        offsets = _cubics(places) @ self._mean + self._pictures[i, j, column, row]
        e1, e2 = unit_tangents(x)
        return offsets.real[:, None] * e1 + offsets.imag[:, None] * e2


def _parts(rays: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return rays[:, :3].astype(float), rays[:, 3:6].astype(float), rays[:, 6].astype(float)


def _cubics(places: np.ndarray) -> np.ndarray:
    """The ten powers up to the third, which hold the third-order aberrations."""
    powers = polyvander2d(places.real - 0.5, places.imag - 0.5, (3, 3))
    return powers[:, np.add.outer(range(4), range(4)).ravel() <= 3]


def _fit(
    terms: np.ndarray, values: np.ndarray, flux: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Least squares for terms[ray] @ c = values[ray], with the stray rays left out.

    Returns c, what each ray misses by, and the flux of those that were kept.
    """
    kept = flux
    rows = terms.reshape(-1, terms.shape[-1])
    for _ in range(4):  # even a stray ray from very far has no pull left by then
        weighted = rows.T * np.repeat(kept, terms.shape[1])
        found = np.linalg.lstsq(weighted @ rows, weighted @ values.ravel(), rcond=1e-9)[0]
        misses = values - (rows @ found).reshape(values.shape)
        distances = np.linalg.norm(misses, axis=1)
        kept = flux * (distances <= STRAY * quantile(distances, flux))
    return found, misses, kept


def _in_order(offsets: np.ndarray, flux: np.ndarray) -> np.ndarray:
    """A table of offsets of equal flux, sorted both ways, so that even picks from it stay even."""
    order = np.argsort(offsets.real)
    levels = midpoints(SIDE**2) * flux.sum()
    columns = offsets[order[np.searchsorted(np.cumsum(flux[order]), levels)]].reshape(SIDE, SIDE)
    return np.take_along_axis(columns, np.argsort(columns.imag, axis=1), axis=1)
