"""A parallel beam and two mirrors.

Let ξ = e^(−iθ) x / β and w = ξ + z̄, and let c and s be the cosine and sine of φ/2. Mirror 1 lies
u along the source's ray, and mirror 2 at a height along the outgoing beam.
All optical paths are equal if

    (1 + 2 s c ξ1 − 2 s² u/β) (1 + 2 s c z1 + 2 s² height/β) = |h|²,      h = c + s w.

The potentials are the logarithms of those two factors, less their terms of first order in s, over
2 s². So they hold at φ = 0 too, where the cost is the quadratic one.
"""

from functools import cached_property, partial

import numpy as np

from femreflector.geometry.coordinates import abs2, to_pairs
from femreflector.solver.equation import Potential
from femreflector.systems.charts import Parallel
from femreflector.systems.conic_pair import ConicPairs
from femreflector.systems.equation import RADIAL, SEPARABLE, not_separable
from femreflector.systems.mirror_equation import TwoMirrors
from femreflector.systems.moebius import DIAMETER_SAMPLES, MoebiusMap

# For a smaller |t|, log(1 + t) − t and exp(t) − 1 − t lose digits, so Taylor series stand in.
SERIES_LIMIT = 1e-3


class BeamMirrors(TwoMirrors):
    chart = Parallel(np.eye(3))
    size_cost = 0.04  # a beam does not spread, so nothing else keeps the mirrors near each other

    @cached_property
    def _cos_sin(self) -> tuple[float, float]:
        """c and s."""
        return self.layout.cost.cos, self.layout.cost.sin

    @cached_property
    def _xi_per_x(self) -> complex:
        return self.layout.cost.turn / self.path

    def h(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        c, s = self._cos_sin
        return c + s * (self._xi_per_x * x + np.conj(z))

    def gradient(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: Potential = None
    ) -> np.ndarray:
        c, s = self._cos_sin
        w = self._xi_per_x * x + np.conj(z)
        target_gradient = (s - c * w) / (c + s * w)
        if side == "source":
            return np.conj(self._xi_per_x * target_gradient)
        return target_gradient

    def image(
        self, side: str, points: np.ndarray, gradient: np.ndarray, potential: Potential = None
    ) -> np.ndarray:
        c, s = self._cos_sin
        target_gradient = self._target_gradient(side, gradient)
        w = (s - c * target_gradient) / (c + s * target_gradient)
        if side == "source":
            return np.conj(w - self._xi_per_x * points)
        return (w - np.conj(points)) / self._xi_per_x

    def mixed(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        return -np.conj(self._xi_per_x / self.h(x, z) ** 2)

    def supporting_hessian(
        self, side: str, points: np.ndarray, gradient: np.ndarray, potential: Potential = None
    ) -> np.ndarray:
        # The cost is harmonic in either point, so its Hessian has no trace. This is H11 + i H12.
        c, s = self._cos_sin
        traceless = -((c + s * self._target_gradient(side, gradient)) ** 2)
        if side == "source":
            traceless = np.conj(self._xi_per_x**2 * traceless)
        return np.stack([traceless.real, traceless.imag, -traceless.real])

    def _target_gradient(self, side: str, gradient: np.ndarray) -> np.ndarray:
        """∇u2, from the gradient on either side of the same ray."""
        return np.conj(gradient) / self._xi_per_x if side == "source" else gradient

    def conjugate(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: np.ndarray
    ) -> np.ndarray:
        w = self._xi_per_x * x + np.conj(z)
        return self._logarithm(w.real, (abs2(w) - 1) / 2) - potential

    def distances(
        self, x: np.ndarray, z: np.ndarray, u1: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        u = -self._exponential((self._xi_per_x * x).real, u1)
        height = self._exponential(z.real, self.conjugate("source", x, z, u1))
        return self.path * u, self.path * height

    def _reachable_anchor_potential(self, z: np.ndarray) -> np.ndarray:
        layout = self.layout
        if layout.first_mirror_distance is not None:
            return self._logarithm(0 * z.real, -layout.first_mirror_distance / self.path)
        assert layout.second_mirror_distance is not None
        height = (layout.target_distance - layout.second_mirror_distance) / self.path
        u2 = self._logarithm(z.real, height)
        return self.conjugate("target", 0 * z, z, u2)

    def second_distance_limit(self, z: np.ndarray) -> np.ndarray:
        """At this limit, mirror 1 has come back to the plane in which the beam starts."""
        _, height = self.distances(0 * z, z, 0 * z.real)
        return self.layout.target_distance - height

    def singular_point(self, side: str, image: np.ndarray) -> np.ndarray:
        c, s = self._cos_sin
        w = -c / max(s, 1e-100, key=abs)  # the zero of h, which is at infinity if s = 0
        if side == "source":
            return (w - np.conj(image)) / self._xi_per_x
        return np.conj(w - self._xi_per_x * image)

    def least_turn(self, x: np.ndarray, z: np.ndarray, beta: np.ndarray | float) -> np.ndarray:
        c, s = self._cos_sin
        w = self.layout.cost.turn * x[:, None, None] / beta + np.conj(z)
        squared_sines = abs2(c + s * w) / (1 + abs2(w))  # of half the turn
        return 2 * np.degrees(np.arcsin(np.sqrt(squared_sines.min(axis=(0, 1)))))

    def _logarithm(self, a: np.ndarray, b: np.ndarray | float) -> np.ndarray:
        """The potential of a factor: (log(1 + t) − 2 s c a) / 2 s², with t = 2 s c a + 2 s² b."""
        c, s = self._cos_sin
        t_over_s = 2 * (c * a + s * b)
        t = s * t_over_s
        is_small = abs(t) < SERIES_LIMIT
        series = -1 / 2 + t * (1 / 3 + t * (-1 / 4 + t / 5))
        t = np.where(is_small, 1, t)  # keeps the unused branch from dividing by zero
        remainder = np.where(is_small, series, (np.log1p(t) - t) / t**2)
        return b + t_over_s * t_over_s / 2 * remainder

    def _exponential(self, a: np.ndarray, potential: np.ndarray) -> np.ndarray:
        """The inverse of `_logarithm`: the b that gives this potential."""
        c, s = self._cos_sin
        t_over_s = 2 * (c * a + s * potential)
        t = s * t_over_s
        is_small = abs(t) < SERIES_LIMIT
        series = 1 / 2 + t * (1 / 6 + t * (1 / 24 + t / 120))
        t = np.where(is_small, 1, t)
        remainder = np.where(is_small, series, (np.expm1(t) - t) / t**2)
        return potential + t_over_s * t_over_s / 2 * remainder

    def conic_pairs(
        self, x: np.ndarray, y: np.ndarray, radii: list[float], numbers: np.ndarray
    ) -> ConicPairs:
        """Confocal paraboloids, about the ray from the beam's middle to the pattern's."""
        anchor, centre1, centre2, beta, sign = numbers.T
        layout = self.layout
        a3 = layout.frame[:, 2]
        e3 = np.eye(3)[2]
        centre = centre1 + 1j * centre2 + y[0]
        foot = to_pairs(centre) @ layout.frame[:, :2].T

        # On that ray, one mirror is anchored. The other follows from u + spacing − height = β.
        detour = 1 - a3[2]
        if layout.second_mirror_distance is None:
            u = anchor
            spare_path = beta - detour * anchor
            numerator = abs2(centre) + u * u - 2 * u * foot[:, 2] - (beta - u) ** 2
            height = numerator / (2 * spare_path)
        else:
            height = layout.target_distance - anchor
            spare_path = beta - foot[:, 2] + detour * height
            u = (beta**2 + 2 * beta * height - abs2(centre)) / (2 * spare_path)
        spacing = beta + height - u
        t = (foot + np.outer(height, a3) - np.outer(u, e3)) / spacing[:, None]

        magnification = -sign * radii[1] / radii[0]
        sag1, slope1 = _paraboloid(np.eye(3), t, x, (magnification - 1) / spacing)
        sag2, slope2 = _paraboloid(layout.frame, t, y - y[0], (1 - 1 / magnification) / spacing)
        starts, _ = self.chart.rays(x)
        offsets, _ = self.beam_chart.rays(y - y[0])
        first = starts[:, None] + (u + sag1)[..., None] * e3
        second = foot + offsets[:, None] + (height + sag2)[..., None] * a3

        valid = (spare_path > 0) & (spacing > 0) & (u + sag1 > 0).all(axis=0)
        cosine = (1 + abs2(np.vstack([slope1, slope2])).max(axis=0)) ** -0.5
        return ConicPairs(first, second, valid, u, cosine)

    def confocal_map(self, aperture_radius: float, disc_radius: float) -> MoebiusMap:
        """Two paraboloids have the map z − zc = −k (H̄ ξ + b R²) / (H + b ξ).

        Here R and ρ are the two radii over β, and zc is the disc's centre. Further, k = σ ρ / R,
        H = h(0, zc) and b = (1 + k) s.
        """
        _, s = self._cos_sin
        R = aperture_radius / self.scale
        rho = disc_radius / self.scale
        zc = self.outline.origin / self.scale
        k = self.sign * rho / R
        H = complex(self.h(np.array(0j), np.array(zc)))
        b = (1 + k) * s

        # The quadratic in the logarithm of u1 vanishes where h does. It is least on this diameter.
        r = np.linspace(-R, R, DIAMETER_SAMPLES)
        quadratic = (abs(H) + s * r) ** 2 + s**2 * (k * (r * r - R * R) - rho**2)
        pole_is_outside = abs(b) * R < abs(H)
        if not (quadratic.min() > 0 and pole_is_outside):
            raise self.straight_ray_error()

        denominator = np.array([b, H])
        numerator = zc * denominator - k * np.array([np.conj(H), b * R * R])
        matrix = np.array([numerator, denominator]) * [self._xi_per_x, 1]
        return MoebiusMap(matrix, partial(self._confocal_potential, R=R, rho=rho, zc=zc))

    def _confocal_potential(self, x: np.ndarray, R: float, rho: float, zc: complex) -> np.ndarray:
        """The potential u1 of `confocal_map`, in its symbols."""
        xi = self._xi_per_x * x
        w = xi + np.conj(zc)
        k = self.sign * rho / R
        return self._logarithm(w.real, (abs2(w) - 1 - rho**2 + k * (abs2(xi) - R**2)) / 2)

    def check_radial_layout(self) -> None:
        """The cost is quadratic at φ = 0, so a shift of the target only shifts the map."""
        self.check_on_axis(RADIAL, centred=False)

    def check_separable_layout(self) -> None:
        """The quadratic cost is a sum over the axes, if the target's lie along the source's."""
        if self.layout.azimuth % 90:
            raise not_separable()
        self.check_on_axis(SEPARABLE, centred=False)


def _paraboloid(
    frame: np.ndarray, t: np.ndarray, offsets: np.ndarray, vergence: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The sag and the complex slope, each of shape (point, layout), of an off-axis paraboloid.

    Its axis is the frame's third column. `offsets` lie across that axis, and count from the middle
    ray, which runs along t between the mirrors. `vergence` is the curvature that the wavefront
    between the mirrors has at this one.
    """
    t_across = t @ (frame[:, 0] + 1j * frame[:, 1])
    versine = 1 - t @ frame[:, 2]  # of the middle ray's turn
    slope = (t_across + vergence * offsets[:, None]) / versine
    # The slope is linear, so the trapezoidal rule integrates it exactly.
    sag = (np.conj(t_across / versine + slope) * offsets[:, None]).real / 2
    return sag, slope
