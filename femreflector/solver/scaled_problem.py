"""The transport problem on domains of the area of the unit disc, for a mesh on either side.

The map m takes a point p of the meshed side, the domain, to a point of the other side, the image.
Their densities are f and g. With σ C v = e (μ v + ν v̄), scaled so that |e| = μ² − |ν|² = 1, and
with F = f / g(m), the equation of docs/method.md is

    K = √(F + |Q|²),      K = e (μ ∂m + ν conj ∂̄m),      Q = μ ∂̄m + ν conj ∂m.

A conformal C has ν = 0.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from femreflector.fem.field import Field
from femreflector.fem.mesh import linear_map, matrix_power
from femreflector.fem.polynomials import Location, monomials
from femreflector.fem.space import Space
from femreflector.geometry.coordinates import abs2
from femreflector.geometry.outlines import Outline
from femreflector.geometry.triangles import centroids
from femreflector.solver.domain import Domain
from femreflector.solver.equation import Equation, Potential
from femreflector.solver.projections import real_matrix
from femreflector.solver.transport_problem import Density, TransportProblem

MAX_SKEW = 0.995  # the limit on |ν| / μ. At 1, C would have no inverse
DIFFERENCE_STEP = 1e-7  # in the scaled image, for the gradient of its density


class Matrix(NamedTuple):
    """The 2 × 2 matrix σ C at many points, as the factors in σ C v = e (μ v + ν v̄)."""

    e: np.ndarray
    mu: np.ndarray | float = 1.0
    nu: np.ndarray | float = 0.0

    @property
    def is_skewed(self) -> bool:
        """Whether ν was given. If not, C is conformal."""
        return np.ndim(self.nu) > 0

    def times(self, d: np.ndarray, dbar: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """K and Q, from ∂m and ∂̄m. K is the conformal part of σ C Dm, and e Q is its shear."""
        e, mu, nu = self
        if not self.is_skewed:
            return e * d, dbar
        conformal = e * (mu * d + nu * np.conj(dbar))
        shear = mu * dbar + nu * np.conj(d)
        return conformal, shear


@dataclass(frozen=True)
class ScaledProblem:
    """A TransportProblem as one solve sees it: scaled, at one stage, and with one side meshed.

    The continuation runs from `stage` 0 to 1. Both densities are raised to that power, and both
    domains are shrunk towards their centres by that factor. So at 0, the densities and C are
    constant.
    """

    equation: Equation
    side: str  # where the mesh lies: "source" or "target"
    source: Domain
    target: Domain
    floor: float  # a share of the mean, which is added to a density that falls below it anywhere
    left_out: float  # the share of the source's flux outside the part that is solved
    stage: float = 1.0
    blur: float = 0.0  # the width, in half-widths, over which a rough image's density is smoothed
    lagged_potential: Field | None = None  # the potential of an earlier map, if C depends on it

    @classmethod
    def of(cls, problem: TransportProblem) -> "ScaledProblem":
        """The real problem, with the mesh on the source."""
        part = problem.solved_part()
        source, left_out = _source_domain(problem, part, problem.smooth_source)
        if problem.smooth_source and source.rough:  # a very narrow peak counts as an edge
            source, left_out = _source_domain(problem, part)
        target = Domain(
            problem.target_outline,
            problem.target_density,
            unit=problem.equation.scale,
            smooth=problem.smooth_target,
        )
        # The flux that the floor adds is misplaced, so it gets only a small part of the tolerance.
        floor = problem.settings.aim / 20
        return cls(problem.equation, "source", source, target, floor, left_out)

    def with_source(self, problem: TransportProblem) -> "ScaledProblem":
        """Take another problem's source density. The outline stays, so meshes still fit."""
        source, left_out = _source_domain(
            problem, self.source.given_outline, smooth=not self.source.rough
        )
        return replace(self, source=source, left_out=left_out)

    # The geometry.

    @property
    def domain(self) -> Domain:
        return self.source if self.side == "source" else self.target

    @property
    def image(self) -> Domain:
        return self.target if self.side == "source" else self.source

    @property
    def domain_unit(self) -> float:
        """The length, in x or in z, that is 1 in the meshed domain at this stage."""
        return self.stage * self.domain.radius

    def to_xz(self, p: np.ndarray, m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The equation's x and z at this stage, for points p of the domain and their images m."""
        in_source, in_target = (p, m) if self.side == "source" else (m, p)
        x = self.source.centre + self.stage * self.source.radius * in_source
        z = self.target.centre + self.stage * self.target.radius * in_target
        return x, z

    def unscaled(self, m: Field) -> Field:
        """The same map in x and z, on domains of their full size."""
        mesh = m.mesh.scaled(self.domain.radius, self.domain.centre)
        return Field(mesh, m.degree, self.image.centre + self.image.radius * m.values)

    def rescaled(self, field: Field) -> Field:
        """The inverse of `unscaled`."""
        domain = self.domain
        mesh = field.mesh.scaled(factor=1 / domain.radius, shift=-domain.centre / domain.radius)
        return Field(mesh, field.degree, (field.values - self.image.centre) / self.image.radius)

    # The equation.

    def lagged_potential_at(self, where: Location) -> Potential:
        if self.lagged_potential is None:
            return None
        return self.lagged_potential.at(where)

    def matrix(self, p: np.ndarray, m: np.ndarray, potential: Potential) -> Matrix:
        """σ C at the points p, whose images are m, and where the potential has these values."""
        x, z = self.to_xz(p, m)
        a, b = self.equation.mixed_derivative(self.side, x, z, potential)
        e = a * (self.equation.sign / abs(a))
        if b is None:
            return Matrix(e)

        skew = b / a
        skew /= np.maximum(abs(skew) / MAX_SKEW, 1)
        mu = 1 / np.sqrt(1 - abs2(skew))
        return Matrix(e, mu, nu=mu * skew)

    def anchor(self, p: np.ndarray, m: np.ndarray) -> tuple[Equation, float]:
        """The anchored equation, and the value that the meshed side's potential must have at p.

        The point p and its image m must be the pair that has x = 0.
        """
        x, z = self.to_xz(p, m)
        equation = self.equation.anchored_at(complex(z))
        u1 = np.array(equation.anchor_potential(complex(z)))
        if self.side == "source":
            return equation, float(u1)
        u2 = equation.conjugate("source", x, z, u1)
        return equation, float(u2)

    def check_map(self, m: Field, *, hopeless: bool = False) -> None:
        """Let the equation refuse a map, by its values at the mesh's vertices."""
        corners = m.mesh.triangles
        x, z = self.to_xz(m.mesh.points[corners], m.values[corners])
        potential = None
        if self.lagged_potential is not None:
            potential = self.lagged_potential.values[corners]
        self.equation.check_map(self.side, x, z, potential, hopeless)

    def first_guess(self, p: np.ndarray) -> np.ndarray:
        """The images of p under the affine map that matches the two domains' second moments.

        Let S be the covariance of the domain, and T that of the image once σ C has been applied:
            m = (σ C)⁻¹ A p,      A = S^(−½) (S^½ T S^½)^½ S^(−½),
        where A is the optimal transport map between Gaussians with those covariances. This is exact
        at stage 0 for two ellipses.
        """
        C = self._central_matrix()
        root = matrix_power(self.domain.covariance, power=0.5)
        product = root @ C @ self.image.covariance @ C.T @ root
        inverse_root = np.linalg.inv(root)
        A = inverse_root @ matrix_power(product, power=0.5) @ inverse_root
        return linear_map(np.linalg.solve(C, A), p)

    def _central_matrix(self) -> np.ndarray:
        """σ C at stage 0, where it is constant, as a real matrix."""
        start = replace(self, stage=0.0)
        centre = np.array(0j)
        potential = None
        if not self.equation.separable:
            _, anchor = start.anchor(centre, centre)
            potential = np.array(anchor)
        e, mu, nu = start.matrix(centre, centre, potential)
        return real_matrix(e * mu, e * nu)

    # The densities.

    def floor_of(self, domain: Domain) -> float:
        """What is added to this side's density, to keep it away from zero."""
        least, _ = domain.extremes
        return self.floor if least < self.floor else 0.0

    def domain_density(self, space: Space) -> np.ndarray:
        """f at the quadrature points, normalised to a flux of 1 by the mesh's own rule."""
        domain = self.domain
        if domain.rough:
            values = _fitted_by_element(domain.density, space)
        else:
            values = domain.density(space.cells.points)
        floor = self.floor_of(domain)
        values = (values + floor) ** self.stage

        flux = space.cells.integrate(values)
        if space.snap and not domain.rough:
            # Add the flux between the mesh's parabolic edges and the true boundary.
            on_edges = (domain.density(space.boundary.points) + floor) ** self.stage
            flux += space.slivers @ on_edges.mean(axis=1)
        return values / flux

    def image_density(self, m: np.ndarray) -> np.ndarray:
        """g at the points m, normalised to a flux of 1."""
        return self._unnormalised_image_density(m) / self._image_flux

    def image_gradient(self, m: np.ndarray, density: np.ndarray) -> np.ndarray:
        """∇g, as complex numbers, at points m where g is `density`.

        A density can be any function, so this takes forward differences.
        """
        if self.image.contrast == 1:
            return np.zeros_like(m)
        first_change = self.image_density(m + DIFFERENCE_STEP) - density
        second_change = self.image_density(m + 1j * DIFFERENCE_STEP) - density
        return (first_change + 1j * second_change) / DIFFERENCE_STEP

    def _unnormalised_image_density(self, m: np.ndarray) -> np.ndarray:
        return (self._blurred_image_density(m) + self.floor_of(self.image) + 1e-12) ** self.stage

    @cached_property
    def _blurred_image_density(self) -> Density:
        return self.image.blurred(self.blur)

    @cached_property
    def _image_flux(self) -> float:
        points, weights = self.image.quadrature
        return float(weights @ self._unnormalised_image_density(points))


def _source_domain(
    problem: TransportProblem, part: Outline, smooth: bool = False
) -> tuple[Domain, float]:
    """The source over a part of its outline, and the share of the flux outside that part."""
    left_out = problem.flux_outside(part)
    support = problem.source_outline if left_out else None
    return Domain(part, problem.source_density, support=support, smooth=smooth), left_out


def _fitted_by_element(density: Density, space: Space) -> np.ndarray:
    """A least-squares polynomial fit of a rough density on each element, at the quadrature points.

    Sampling at those points alone would miss or overweigh an edge or a pixel. The fit has the
    degree of Dm, keeps the element's flux, and is nowhere negative.
    """
    mesh = space.mesh
    degree = space.degree - 1
    # About 80,000 samples in all, but from 7² to 24² in each element.
    divisions = int(np.clip(np.sqrt(80_000 / len(mesh.triangles)), 7, 24))
    samples = centroids(divisions)

    # One matrix takes an element's samples to the fit's values, and in a last column to their mean.
    quadrature_points = space.cells.where.local[0]
    to_fit = monomials(degree, quadrature_points) @ np.linalg.pinv(monomials(degree, samples))
    to_fit_and_mean = np.c_[to_fit.T, np.full(len(samples), 1 / len(samples))]
    fit_and_mean = np.vstack(
        [density(mesh.position(where)) @ to_fit_and_mean for where in mesh.in_chunks(samples)]
    )
    mean = fit_and_mean[:, -1:]

    # The fit less its own mean. The rule's weights sum to ½, the area of the reference triangle.
    variation = fit_and_mean[:, :-1]
    variation -= variation @ space.cells.rule[:, None] * 2

    # A limiter scales the variation down, so that no value is below a tenth of the mean.
    dip = np.maximum(-variation.min(axis=1, keepdims=True), 1e-300)
    limiter = np.minimum(0.9 * mean, dip) / dip
    return mean + variation * limiter
