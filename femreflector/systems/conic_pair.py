"""A pair of confocal conics for a point source, in closed form and for many layouts at once.

The pair carries a disc of radius R in x onto the disc of radius ρ about zc. With k = σ ρ / R, and
h and N as in cost.py, its potentials are given by two quadratic forms:

    exp u1 ∝ form1 / (1 + |x|²),    form1 = |h(x, zc)|² − ρ² |N(x)|² + k (|x|² − R²),
    exp u2 ∝ form2,                 form2 = |h(0, z)|² − R² |∂h/∂x|² + (|z − zc|² − ρ²) / k.

The last axis of each scalar array runs over the layouts.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from femreflector.geometry.coordinates import abs2, direction, dot, to_pairs, unit
from femreflector.systems.layout import Layout


class ConicPairs(NamedTuple):
    """Two confocal mirrors for each of many layouts. The fields are the first five of a Sketch."""

    first: np.ndarray  # points on mirror 1, of shape (point, layout, 3)
    second: np.ndarray
    valid: np.ndarray  # whether the pair exists
    first_distance: np.ndarray  # from the source to mirror 1, along the axial ray
    cosine: np.ndarray  # of the steepest incidence on either mirror


class _SampledMirror(NamedTuple):
    points: np.ndarray  # of shape (point, layout, 3)
    cosines: np.ndarray  # of the incidence at each
    valid: np.ndarray  # for each layout


class _AxialRay(NamedTuple):
    z: np.ndarray  # where it ends
    form1: np.ndarray
    exp_u1: np.ndarray
    exp_u2: np.ndarray


def conic_pairs(
    layout: Layout, x: np.ndarray, y: np.ndarray, radii: list[float], numbers: np.ndarray
) -> ConicPairs:
    """`TwoMirrors.conic_pairs` for a point source. `radii` are R and β ρ."""
    anchor, centre1, centre2, beta, sign = numbers.T
    z = (centre1 + 1j * centre2 + y[:, None]) / beta
    R = radii[0]
    rho = radii[1] / beta
    conics = _Conics(layout, beta, zc=z[0], R=R, rho=rho, k=sign * rho / R)

    axial = conics.axial_ray(anchor)
    first = conics.first_mirror(axial, x)
    second = conics.second_mirror(axial, z, first.points)

    valid = first.valid & second.valid & conics.has_no_straight_ray(x)
    valid &= (axial.exp_u1 > 0) & (axial.form1 > 0) & (abs(axial.z - conics.zc) < rho)
    first_distance = beta / (axial.exp_u1 + 1 - layout.frame[2, 2])
    cosine = np.vstack([first.cosines, second.cosines]).min(axis=0)
    return ConicPairs(first.points, second.points, valid, first_distance, cosine)


@dataclass(frozen=True, eq=False)
class _Conics:
    """The symbols of the two forms. `layout` gives only what all the layouts share."""

    layout: Layout
    beta: np.ndarray
    zc: np.ndarray
    R: float
    rho: np.ndarray
    k: np.ndarray

    def form2(self, z: np.ndarray) -> np.ndarray:
        cost = self.layout.cost
        return (
            abs2(cost.h(np.array(0j), z))
            - self.R**2 * abs2(cost.dh_dx(z))
            + (abs2(z - self.zc) - self.rho**2) / self.k
        )

    def axial_ray(self, anchor: np.ndarray) -> _AxialRay:
        """The ray x = 0, on which the anchored distance sets the factors of both forms."""
        layout = self.layout
        cost = layout.cost
        axis = np.array(0j)
        N = cost.N(axis)

        form1 = abs2(cost.h(axis, self.zc)) - self.rho**2 * abs2(N) - self.k * self.R**2
        half_gradient = (
            np.conj(cost.dh_dx(self.zc)) * cost.h(axis, self.zc)
            - self.rho**2 * cost.cos * N / cost.turn
        )
        z = cost.map_from_gradient(axis, 2 * half_gradient / form1)

        exp_cost = abs2(cost.h(axis, z))  # which is exp(u1 + u2)
        if layout.second_mirror_distance is None:
            exp_u1 = self.beta / anchor - 1 + layout.frame[2, 2]
        else:
            exp_u1 = exp_cost / ((layout.target_distance - anchor) / self.beta + (1 - abs2(z)) / 2)
        return _AxialRay(z, form1, exp_u1, exp_u2=exp_cost / exp_u1)

    def first_mirror(self, axial: _AxialRay, x: np.ndarray) -> _SampledMirror:
        """The conic β / u = A + B·s, with a focus at the source. Its normal is along A s + B."""
        target_axes = self.layout.frame[:, :2].T
        a3 = self.layout.frame[:, 2]
        factor = axial.exp_u1 / axial.form1
        power = abs2(self.zc) - self.rho**2  # of the point z = 0, with respect to the disc

        A = 1 + factor * (1 + power + self.k * (1 - self.R**2)) / 2
        B = np.outer(1 - power, a3) / 2 - to_pairs(self.zc) @ target_axes
        B[:, 2] -= self.k * (1 + self.R**2) / 2
        B = factor[:, None] * B - a3

        s = direction(x)[:, None]
        u = self.beta / (A + dot(s, B))
        cosines = dot(s, unit(A[:, None] * s + B))
        has_potential = self.beta / u > 1 - s @ a3  # that is, exp u1 > 0
        return _SampledMirror(u[..., None] * s, cosines, ((u > 0) & has_potential).all(axis=0))

    def second_mirror(
        self, axial: _AxialRay, z: np.ndarray, first_points: np.ndarray
    ) -> _SampledMirror:
        """The paraboloid whose axis runs along the beam."""
        cost = self.layout.cost
        target_axes = self.layout.frame[:, :2].T
        a3 = self.layout.frame[:, 2]
        axis = np.array(0j)
        factor = axial.exp_u2 / self.form2(axial.z)

        exp_u2 = factor * self.form2(z)
        height = self.beta * (exp_u2 - (1 - abs2(z)) / 2)
        points = to_pairs(self.beta * z) @ target_axes + height[..., None] * a3

        half_gradient = (  # of form2
            (z - self.zc) / self.k
            - cost.N(axis) * np.conj(cost.h(axis, z))
            - self.R**2 * cost.cos * (cost.cos * z - cost.sin)
        )
        slope = z + 2 * factor * half_gradient
        cosines = 1 / np.sqrt(1 + abs2(slope))

        valid = (exp_u2 > 0).all(axis=0) & ~self._blocks_itself(factor, slope, first_points)
        return _SampledMirror(points, cosines, valid)

    def _blocks_itself(
        self, factor: np.ndarray, slope: np.ndarray, first_points: np.ndarray
    ) -> np.ndarray:
        """Whether the light from mirror 1 would have to pass through mirror 2.

        A line through a paraboloid's focus meets it again where the slope is −1 / conj(slope).
        If that place is on mirror 2, it blocks any light that comes from behind the paraboloid.
        """
        cost = self.layout.cost
        a1, a2, a3 = self.layout.frame.T
        N = cost.N(np.array(0j))

        slope_per_z = 1 + 2 * factor * (abs2(N) + 1 / self.k - (self.R * cost.cos) ** 2)
        # The whole target has the radius √3 ρ. The factor 1.1 is an empirical allowance.
        slope_range = 1.1 * np.sqrt(3) * self.rho * abs(slope_per_z)
        meets_again = abs(1 / np.conj(slope) + slope[0]) < slope_range

        z = first_points @ (a1 + 1j * a2) / self.beta
        paraboloid_height = self.beta * (factor * self.form2(z) - (1 - abs2(z)) / 2)
        is_behind = first_points @ a3 < paraboloid_height
        return meets_again.any(axis=0) & is_behind.any(axis=0)

    def has_no_straight_ray(self, x: np.ndarray) -> np.ndarray:
        """Whether form1 stays positive for the whole discs, which have three times the area.

        It has a zero where a ray must run straight on at mirror 1.
        """
        cost = self.layout.cost
        x = x[:, None]
        form1 = (
            abs2(cost.h(x, self.zc))
            - 3 * self.rho**2 * abs2(cost.N(x))
            + self.k * (abs2(x) - 3 * self.R**2)
        )
        return (form1 > 0).all(axis=0)
