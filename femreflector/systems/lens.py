"""One lens with two freeform faces, for the rays of a point or of a parallel beam.

The potentials are the faces' own distances: u along the source's ray, and minus the height along
the beam. C is a general matrix, and depends on them, so this is a generated Jacobian equation. Both
sides read alike: each face is a distance along its chart, and the ray t between them gives Φ.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from femreflector.errors import InputError, NoFacesError
from femreflector.geometry.coordinates import abs2, dot, unit
from femreflector.geometry.offsets import rim_in_steps
from femreflector.geometry.outlines import Outline, UnstatedCenter
from femreflector.systems.charts import Chart, Parallel
from femreflector.systems.interfaces import Interface, Refracting
from femreflector.systems.system import Potential, Rays, Sketch, System

# Of the way to total reflection. A ray that comes nearer is held there, so that an iteration can
# pass through maps that no lens has. A lens that needs such a ray is refused.
NEAREST = 0.02
THINNEST = 0.02  # of the wider face: a thinner edge chips
SPOKES, STEPS = 16, 8  # of a sketch
STEEPEST = 0.3  # the least cosine, in air, of a lens that is well short of total reflection
LOSS, BULK = 3.0, 0.3  # what a sketch's Fresnel loss, and the logarithm of its thickness, cost


class _Ray(NamedTuple):
    u: np.ndarray
    height: np.ndarray
    t: np.ndarray  # from face 1 to face 2
    length: np.ndarray
    spare: np.ndarray  # n cos(turn) − 1 at the worse face, over n − 1: 0 at total reflection


@dataclass(frozen=True, eq=False)
class LensSystem(System):
    source_chart: Chart
    n: float
    distance: float | None
    thickness: float | None
    axial: complex | None = None  # where the axial ray ends; the outline's centre until it is known

    noun, separable = "face", False

    @property
    def chart(self) -> Chart:  # type: ignore[override]
        return self.source_chart

    @cached_property
    def interfaces(self) -> tuple[Interface, Interface]:
        beam = Parallel(self.layout.frame)
        return Refracting(self.chart, n=self.n), Refracting(beam, outgoing=True, n=self.n)

    @property
    def index(self) -> float:
        return self.n

    @property
    def sign(self) -> int:
        return -1  # the rays do not cross

    @property
    def scale(self) -> float:
        return 1.0

    @property
    def keys(self) -> dict[str, Any]:
        return {
            "lens.distance": self.distance,
            "target.center": list(self.outline.center),
            "lens.thickness": self.thickness,
        }

    @property
    def open_keys(self) -> tuple[str, ...]:
        left_out = [key for key, value in self.keys.items() if value is None]
        turned = self.layout.frame[2, 2] < 1 and isinstance(self.outline.center, UnstatedCenter)
        return (*left_out, *["target.center"] * bool(left_out and turned))

    def numbers(self, focal_length: float, keep_out: float) -> np.ndarray:
        distance = self.distance or max(focal_length / 2, 2 * keep_out)
        thickness = self.thickness or max(abs(np.diff(self.outline.box)[0]), focal_length / 2)
        return np.array([distance, *self.outline.center, thickness, self.sign], dtype=float)

    def through(self, z: complex) -> "LensSystem":
        return replace(self, axial=complex(z))

    @cached_property
    def path(self) -> float:
        self.check_complete()
        axial = self.outline.origin if self.axial is None else self.axial
        return float(self._path(np.array(axial), np.array(self.distance), np.array(self.thickness)))

    def _path(self, z: np.ndarray, distance: np.ndarray, thickness: np.ndarray) -> np.ndarray:
        a1, a2, a3 = self.layout.frame[2]
        rise = np.sqrt(np.maximum(thickness**2 - abs(z - distance * (a1 + 1j * a2)) ** 2, 0))
        return distance * (1 - a3) + self.n * thickness - rise

    def _ray(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: np.ndarray, path: Any = None
    ) -> _Ray:
        """Equal paths fix the other face: n × length − rise = q, with the rise along its chart."""
        n, path = self.n, self.path if path is None else path
        rays = self.chart.rays(x), self.interfaces[1].chart.rays(z)
        (start, own), (foot, other) = rays if side == "source" else rays[::-1]
        way = 1 if side == "source" else -1
        near = way * potential
        offset = start + near[..., None] * own - foot
        along = dot(offset, other)
        across = offset - along[..., None] * other
        q, reach = path - way * (near - along), np.sqrt((n * n - 1) * dot(across, across))
        root = np.sqrt(np.maximum(q * np.abs(q) - reach**2, (NEAREST * reach) ** 2 + 1e-300))
        rise = (np.hypot(root, reach) + n * root) / (n * n - 1)
        step = rise[..., None] * other - way * across
        # Past the limit, the other face still recedes as the ray gets steeper.
        far = along + way * (rise - 2 * (np.hypot(root, reach) - q) / (n * n - 1))
        length = np.sqrt(dot(step, step))
        t = step / length[..., None]
        spare = np.minimum(n * dot(t, own) - 1, np.where(q > reach, root / length, 0)) / (n - 1)
        u, height = np.broadcast_arrays(near, far)[::way]
        return _Ray(u, height, t, length, spare)

    def _slope(self, face: int, points: np.ndarray, t: np.ndarray) -> np.ndarray:
        """Of a face across its chart's ray, by Snell's law."""
        chart, n = self.interfaces[face].chart, self.n
        first, second = chart.across(points)
        steepness = self._steepness(dot(t, chart.rays(points)[1]))
        return -n * (dot(t, first) + 1j * dot(t, second)) / steepness

    def _steepness(self, cosine: np.ndarray) -> np.ndarray:
        """From the cosine of a ray's turn. It is 0 at total reflection."""
        return np.maximum(self.n * cosine - 1, NEAREST * (self.n - 1))

    def _across(
        self, side: str, points: np.ndarray, gradient: np.ndarray, potential: Potential
    ) -> tuple[np.ndarray, ...]:
        """Follow the rays from one face to the other: the far points, t, the length, the slope."""
        assert potential is not None
        way, n = 1 if side == "source" else -1, self.n
        near, far = (interface.chart for interface in self.interfaces[::way])
        (start, s), (first, second) = near.rays(points), near.across(points)
        slope = way * gradient / near.width(points, potential)
        normal = unit(s - slope.real[..., None] * first - slope.imag[..., None] * second)
        cosine = dot(s, normal)[..., None]
        t = (s + (np.sqrt(n * n - 1 + cosine**2) - cosine) * normal) / n
        start = start + way * potential[..., None] * s
        length = far.reach(start, way * t, -way * n, way * (potential - self.path))
        return start + way * length[..., None] * t, t, length, slope

    def image(
        self, side: str, points: np.ndarray, gradient: np.ndarray, potential: Potential = None
    ) -> np.ndarray:
        far = self.interfaces[side == "source"].chart
        return far.through(self._across(side, points, gradient, potential)[0])

    def rays_of(
        self, side: str, points: np.ndarray, gradient: np.ndarray, potential: np.ndarray
    ) -> Rays:
        """They run on smoothly past total reflection, as the margins of a face must."""
        far, ends = (
            self.interfaces[side == "source"].chart,
            self._across(side, points, gradient, potential)[0],
        )
        if side == "source":
            return self._joined(points, far.through(ends), potential, far.distances(ends))
        return self._joined(far.through(ends), points, far.distances(ends), -potential)

    def touching(
        self, side: str, points: np.ndarray, gradient: np.ndarray, potential: Potential = None
    ) -> np.ndarray:
        """The Hessian of the Cartesian oval that focuses these rays on the other face's point."""
        assert potential is not None
        _, t, length, slope = self._across(side, points, gradient, potential)
        chart, n = self.interfaces[side == "target"].chart, self.n
        length = np.maximum(length, THINNEST * (self.thickness or 0))
        # T · T − (T · t)² is the squared width times 1 + (1 − 1/n²) slope².
        gain, tilt = chart.width(points, potential) ** 2 / length, (1 - 1 / n**2) / 2
        trace, square = chart.bending(points, potential, gradient, t)
        trace, square = gain * (1 + tilt * abs2(slope)) - trace, gain * tilt * slope**2 - square
        entries = np.stack([trace + square.real, square.imag, trace - square.real])
        return n * entries / (n * dot(t, chart.rays(points)[1]) - 1)

    def singular(self, side: str, image: np.ndarray) -> np.ndarray:
        return np.full(image.shape, np.inf)

    def gradient(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: Potential = None
    ) -> np.ndarray:
        assert potential is not None
        t = self._ray(side, x, z, potential).t
        if side == "source":
            return self.chart.width(x, potential) * self._slope(0, x, t)
        return -self._slope(1, z, t)

    def matrix(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: Potential
    ) -> tuple[np.ndarray, np.ndarray]:
        """C is a negative multiple of T1 · T2 − (T1 · t)(T2 · t), with each face's tangents T."""
        assert potential is not None
        (u, _, t, length, _), frame = self._ray(side, x, z, potential), self.layout.frame
        first, second = self._slope(0, x, t), self._slope(1, z, t)
        e1, e2 = self.chart.across(x)
        T = (e1 + 1j * e2 + first[..., None] * self.chart.rays(x)[1]) @ frame
        steep = T[..., 2] - first / self.n**2
        own = dot(t, self.chart.rays(x)[1]) if side == "source" else t @ frame[:, 2]
        factor = -self.n * self.chart.width(x, u) / (2 * length * self._steepness(own))
        a = factor * (T[..., 0] - 1j * T[..., 1] + steep * np.conj(second))
        b = factor * (T[..., 0] + 1j * T[..., 1] + steep * second)
        return (a if side == "source" else np.conj(a)), b

    def conjugate(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: np.ndarray
    ) -> np.ndarray:
        ray = self._ray(side, x, z, potential)
        return -ray.height if side == "source" else ray.u

    def distances(
        self, x: np.ndarray, z: np.ndarray, u1: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return u1, self._ray("source", x, z, u1).height

    def axial_potential(self, z: complex) -> float:
        self.check_complete()
        assert self.distance is not None
        return self.distance

    def check(self) -> None:
        """Only a solution shows whether the lens exists."""

    def check_map(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: Potential, hopeless: bool
    ) -> None:
        assert potential is not None
        ray, limit = self._ray(side, x, z, potential), np.degrees(np.arccos(1 / self.n))
        if hopeless or not ray.spare.min() > 2 * NEAREST:
            turns = [
                dot(ray.t, self.chart.rays(x)[1]).min(),
                (ray.t @ self.layout.frame[:, 2]).min(),
            ]
            raise NoFacesError(
                f"no lens of this distance and thickness exists: face {1 + np.argmin(turns)} would "
                f"have to turn a ray by about {limit:.0f}° or more, where it is totally reflected"
            )
        width = max(
            abs(np.diff(self.outline.box)[0]), 2 * abs(x * self.chart.width(x, ray.u)).max()
        )
        if (edge := (ray.length * (ray.t @ self.layout.frame[:, 2])).min()) < THINNEST * width:
            raise NoFacesError(
                f"the faces of this lens come within {edge:.2g} of each other, but its edge must "
                f"be at least {THINNEST * width:.2g} thick"
            )

    def remedy(self) -> str | None:
        return None

    def refusal(self, nearest: Sketch, too_long: bool) -> InputError:
        cause = "the faces would be too near to each other, or to the source"
        if nearest.cosine[0] < STEEPEST:
            cause = "some rays would come too near to total reflection"
        elif too_long:
            cause = "it would reach past layout.target_distance"
        return NoFacesError(f"no lens was found: {cause}")

    def sketch(self, numbers: np.ndarray) -> Sketch:
        """Face 1 is integrated along spokes, for a map that keeps each ray on its spoke."""
        (distance, c1, c2, thickness, _), (x, y) = numbers.T, self._spokes
        x, z = x[..., None], y[..., None] + c1 + 1j * c2
        path, u = self._path(z[0, 0], distance, thickness), [distance + 0 * x[0].real]
        for k in range(0, 2 * STEPS, 2):  # by the midpoint rule
            here = u[-1]
            for at, share in (k, 0.5), (k + 1, 1):
                t = self._ray("source", x[at], z[at], here, path).t
                slope = self.chart.width(x[at], here) * self._slope(0, x[at], t)
                here = u[-1] + share * (np.conj(slope) * (x[k + 2] - x[k])).real
            u.append(here)
        x, z, face = (np.concatenate([a[0, :1], *a[2::2]]) for a in (x[::2], z[::2], np.array(u)))
        ray, beam = self._ray("source", x, z, face, path), self.layout.frame[:, 2]
        (start, s), foot = self.chart.rays(x), self.interfaces[1].chart.rays(z)[0]
        cosines = np.array([abs(dot(unit(way - self.n * ray.t), way)) for way in (s, beam)])
        inside = np.sqrt(self.n**2 - 1 + cosines**2)
        loss = (((inside - cosines) / (inside + cosines)) ** 2).sum(axis=0).mean(axis=0)
        first, second = start + face[..., None] * s, foot + ray.height[..., None] * beam
        # Past the limit there are no faces, but the search must still see which way is better.
        steepest = np.minimum(cosines.min(axis=0), 10 * ray.spare).min(axis=0)
        valid, spare = face.min(axis=0) > 0, 100 * (steepest - STEEPEST)
        penalty = LOSS * loss + BULK * np.log(thickness + distance / 3)
        return Sketch(first, second, valid, distance, steepest.clip(NEAREST), spare, penalty)

    @cached_property
    def _spokes(self) -> tuple[np.ndarray, np.ndarray]:
        """x and y, less its centre, at equal shares of the flux: [step, spoke]."""
        (low, high), radii = self.outline.box, np.linspace(0, 1, 2 * STEPS + 1)
        turns = np.exp(2j * np.pi * np.arange(SPOKES) / SPOKES)
        x = radii[:, None] * _rim(self.aperture, 0, turns)
        y = radii[:, None] * _rim(
            self.outline, middle := (low + high) / 2, turns * self.layout.cost.turn
        )
        source, target = (
            np.r_[
                0,
                np.cumsum(
                    (density((p[1:] + p[:-1]) / 2) * np.diff(abs(p) ** 2, axis=0)).sum(1) + 1e-12
                ),
            ]
            for density, p in ((self.densities[0], x), (lambda p: self.densities[1](middle + p), y))
        )
        reach = np.interp(source / source[-1], target / target[-1], radii)
        return x, middle - self.outline.origin + reach[:, None] * y[-1]


def _rim(outline: Outline, middle: complex, turns: np.ndarray) -> np.ndarray:
    """The steps from a middle to the rim, in these directions of the outline's own box."""
    rim, size = rim_in_steps(outline, 256) - middle, np.diff(outline.box)[0]
    round_ = rim.real / size.real + 1j * rim.imag / size.imag
    return rim[abs(np.angle(round_ / turns[:, None])).argmin(axis=1)]
