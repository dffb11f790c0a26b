"""The equation for the map, in one form for a mesh on either side.

The map m takes a point p of the meshed domain to a point of the other, the image. With C scaled
to e (α v + β v̄), where |e| = α² − |β|² = 1, and F the ratio of the two densities, it solves

    e (α ∂m + β conj ∂̄m) = √(F + |α ∂̄m + β conj ∂m|²).

A conformal C has β = 0.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from femreflector.fem.field import Field
from femreflector.fem.mesh import linear_map, matrix_power
from femreflector.fem.polynomials import monomials
from femreflector.fem.space import Space
from femreflector.geometry.coordinates import abs2
from femreflector.geometry.outlines import Outline
from femreflector.geometry.triangles import centroids
from femreflector.solver.domain import Domain
from femreflector.solver.equation import Equation, Potential
from femreflector.solver.transport_problem import Density, TransportProblem

MOST_SKEWED = 0.995  # |b / a|. At 1, C would have no inverse.


class Matrix(NamedTuple):
    """C v = e (α v + β v̄)."""

    e: np.ndarray
    alpha: np.ndarray | float = 1.0
    beta: np.ndarray | float = 0.0

    @property
    def is_skewed(self) -> bool:
        return np.ndim(self.beta) > 0

    def times(self, d: np.ndarray, dbar: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The conformal part of C Dm, and its shear but for the phase, from ∂m and ∂̄m."""
        e, alpha, beta = self
        if not self.is_skewed:
            return e * d, dbar
        return e * (alpha * d + beta * np.conj(dbar)), alpha * dbar + beta * np.conj(d)


@dataclass(frozen=True)
class ScaledProblem:
    equation: Equation
    side: str
    source: Domain
    target: Domain
    floor: float  # added to a density that is darker than this somewhere
    left_out: float  # the share of the flux outside the source's bright part
    stage: float = 1.0  # of the continuation: at 0, both densities and the phase are constant
    blur: float = 0.0  # of the image's density, if that is rough
    lagged_potential: Field | None = None  # that of an earlier map, where C depends on it

    @classmethod
    def of(cls, problem: TransportProblem) -> "ScaledProblem":
        """With the mesh on the source."""
        source, left_out = _lit(problem, problem.solved_part())
        target = Domain(problem.target_outline, problem.target_density, unit=problem.equation.scale)
        # Flux given to the dark is misplaced, so it gets a small part of the tolerance.
        floor = problem.settings.aim / 20
        return cls(problem.equation, "source", source, target, floor, left_out)

    def with_source(self, problem: TransportProblem) -> "ScaledProblem":
        """For another density over the same bright part, so that meshes and maps still fit."""
        source, left_out = _lit(problem, self.source.given, smooth=not self.source.rough)
        return replace(self, source=source, left_out=left_out)

    @property
    def domain(self) -> Domain:
        return self.source if self.side == "source" else self.target

    @property
    def image(self) -> Domain:
        return self.target if self.side == "source" else self.source

    def ray(self, p: np.ndarray, m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """x and z. An early stage shrinks both domains towards their centres."""
        x, z = (p, m) if self.side == "source" else (m, p)
        return (
            self.source.centre + self.stage * self.source.radius * x,
            self.target.centre + self.stage * self.target.radius * z,
        )

    def unscaled(self, m: Field) -> Field:
        """The same map in x and z."""
        mesh = m.mesh.scaled(self.domain.radius, self.domain.centre)
        return Field(mesh, m.degree, self.image.centre + self.image.radius * m.values)

    def matrix(self, p: np.ndarray, m: np.ndarray, held: Potential) -> Matrix:
        """σ C, where the held potential has these values."""
        a, b = self.equation.mixed_derivative(self.side, *self.ray(p, m), held)
        e = a * (self.equation.sign / abs(a))
        if b is None:
            return Matrix(e)
        skew = b / a
        skew /= np.maximum(abs(skew) / MOST_SKEWED, 1)
        alpha = 1 / np.sqrt(1 - abs2(skew))
        return Matrix(e, alpha, alpha * skew)

    def anchor(self, p: np.ndarray, m: np.ndarray) -> tuple[Equation, float]:
        """For the pair p and m that has x = 0: the anchored equation, and this side's potential."""
        x, z = self.ray(p, m)
        equation = self.equation.anchored_at(complex(z))
        u1 = np.array(equation.anchor_potential(complex(z)))
        if self.side == "source":
            return equation, float(u1)
        return equation, float(equation.conjugate("source", x, z, u1))

    def first_guess(self, p: np.ndarray) -> np.ndarray:
        """The affine map that matches the two domains' moments: exact at stage 0 for ellipses."""
        middle = np.array(0j)
        start = replace(self, stage=0.0)
        held = None if self.equation.separable else np.array(start.anchor(middle, middle)[1])
        e = complex(start.matrix(middle, middle, held).e)
        turn = np.array([[e.real, -e.imag], [e.imag, e.real]])
        root = matrix_power(self.domain.covariance, 0.5)
        middle = matrix_power(root @ turn @ self.image.covariance @ turn.T @ root, 0.5)
        return linear_map(np.linalg.inv(root) @ middle @ np.linalg.inv(root), p) / e

    def floor_of(self, domain: Domain) -> float:
        return self.floor if domain.extremes[0] < self.floor else 0.0

    def domain_density(self, space: Space) -> np.ndarray:
        """At the quadrature points. Its flux is 1 by the mesh's own rule, out to the curve."""
        if self.domain.rough:
            values = _averaged(self.domain.density, space)
        else:
            values = self.domain.density(space.cells.points)
        values = (values + self.floor_of(self.domain)) ** self.stage
        flux = space.cells.integrate(values)
        edge = space.boundary
        if space.snap and not self.domain.rough:
            rim = self.domain.density(edge.points) + self.floor_of(self.domain)
            flux += space.slivers @ (rim**self.stage).mean(axis=1)
        return values / flux

    def image_density(self, m: np.ndarray) -> np.ndarray:
        """Its flux is 1 too."""
        return self._image_level(m) / self._image_flux

    def image_gradient(self, m: np.ndarray, density: np.ndarray) -> np.ndarray:
        """Of the density at m, by differences, since a profile can be any function."""
        if self.image.contrast == 1:
            return np.zeros_like(m)
        step = 1e-7
        along, across = (self.image_density(m + d) - density for d in (step, 1j * step))
        return (along + 1j * across) / step

    def _image_level(self, m: np.ndarray) -> np.ndarray:
        return (self._blurred(m) + self.floor_of(self.image) + 1e-12) ** self.stage

    @cached_property
    def _blurred(self) -> Density:
        return self.image.blurred(self.blur)

    @cached_property
    def _image_flux(self) -> float:
        points, weights = self.image.quadrature
        return float(weights @ self._image_level(points))


def _lit(problem: TransportProblem, bright: Outline, smooth: bool = False) -> tuple[Domain, float]:
    """The source over a part of its aperture, and the share of the flux outside that."""
    left_out = problem.flux_outside(bright)
    support = problem.source_outline if left_out else None
    return Domain(bright, problem.source_density, support=support, smooth=smooth), left_out


def _averaged(density: Density, space: Space) -> np.ndarray:
    """A rough density as a polynomial of the degree of Dm on each element, with the same flux.

    Sampling at the quadrature points would miss or overweigh an edge or a pixel.
    """
    mesh = space.mesh
    degree = space.degree - 1
    count = len(mesh.triangles)
    local = centroids(int(np.clip(np.sqrt(80_000 / count), 7, 24)))
    fit = monomials(degree, space.cells.where.local[0]) @ np.linalg.pinv(monomials(degree, local))
    fit = np.c_[fit.T, np.full(len(local), 1 / len(local))]
    fitted = np.vstack([density(mesh.position(where)) @ fit for where in mesh.in_chunks(local)])
    slope = fitted[:, :-1]
    mean = fitted[:, -1:]
    slope -= slope @ space.cells.rule[:, None] * 2
    # Flatten the rest as far as needed to stay positive.
    dip = np.maximum(-slope.min(axis=1, keepdims=True), 1e-300)
    return mean + slope * (np.minimum(0.9 * mean, dip) / dip)
