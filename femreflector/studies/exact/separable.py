"""The exact solution, by separation of variables, from one rectangle to another.

It needs a quadratic cost, as mirrors have for a beam that leaves along e3. If each profile is a
product of one function for each axis, then each axis has its own map, which matches the cumulative
fluxes. From a Gaussian to an even profile, that map is an error function.
"""

from functools import partial

import numpy as np

from femreflector.errors import InputError
from femreflector.geometry import polygons
from femreflector.geometry.bins import Box, clamp_to_box
from femreflector.geometry.coordinates import to_complex, to_pairs
from femreflector.geometry.inversion import Jet
from femreflector.geometry.outlines import Outline
from femreflector.problem.problem import Problem
from femreflector.studies.exact.flux import (
    SYMMETRY_TOLERANCE,
    CumulativeFlux,
    Density,
    check_no_picture,
)
from femreflector.studies.exact.piecewise import piecewise
from femreflector.studies.exact.solution import ExactSolution
from femreflector.systems.equation import SEPARABLE
from femreflector.systems.exact_map import ExactMap


def separable_solution(problem: Problem) -> ExactSolution:
    """Raises InputError if the problem does not separate."""
    problem.system.equation.check_separable_layout()
    check_no_picture(problem.target, SEPARABLE)
    return ExactSolution(problem, "separable", _SeparableMap(problem))


class _Rectangle:
    """A rectangular outline, with the cumulative flux along each of its axes.

    Its points are those of the outline over the complex `unit`, which scales it and turns it by
    right angles.
    """

    def __init__(self, name: str, outline: Outline, density: Density, unit: complex) -> None:
        corners = to_pairs(np.array(outline.box) / unit)
        self.low = corners.min(axis=0)
        self.size = np.ptp(corners, axis=0)
        area = polygons.area(outline.boundary(64) / unit)
        if area < (1 - SYMMETRY_TOLERANCE) * self.size.prod():
            raise InputError(f"{SEPARABLE} needs the {name}'s outline to be a rectangle")

        def density_at(t1: np.ndarray, t2: np.ndarray) -> np.ndarray:
            """t1 and t2 run from 0 to 1 along the two sides."""
            shares = np.stack(np.broadcast_arrays(t1, t2), axis=-1)
            return density(unit * to_complex(self.low + self.size * shares))

        # A product is fixed by its two cuts through the peak.
        t = (np.arange(512) + 0.37) / 512
        values = density_at(t[:, None], t)
        i, j = np.unravel_index(values.argmax(), values.shape)
        peak = values[i, j]
        mismatch = abs(values * peak - np.outer(values[:, j], values[i])).max()
        if not mismatch < SYMMETRY_TOLERANCE * peak**2:
            raise InputError(f"{SEPARABLE} needs {name}.profile to be a product along the two axes")
        self.fluxes = (
            CumulativeFlux(lambda t1: density_at(t1, t[j]), dimension=1),
            CumulativeFlux(lambda t2: density_at(t[i], t2), dimension=1),
        )

    def shares(self, points: np.ndarray) -> np.ndarray:
        """How far the points lie along each side, from 0 to 1. The first axis has the two sides."""
        return np.moveaxis((to_pairs(points) - self.low) / self.size, -1, 0).clip(0, 1)

    def jet_onto(self, other: "_Rectangle", points: np.ndarray) -> Jet:
        """The jet of the map that carries this rectangle's flux into the other's."""
        images = []
        slopes = []
        for axis, t in enumerate(self.shares(points)):
            start = self.fluxes[axis]
            end = other.fluxes[axis]
            image_t = end.quantile(start.within(t))
            images.append(other.low[axis] + other.size[axis] * image_t)

            # The slope is the ratio of the densities. Over a dark band, the map jumps and has none.
            end_density = end.density(image_t) * self.size[axis] / other.size[axis]
            is_lit = end_density > 0
            slopes.append(
                np.divide(start.density(t), end_density, out=np.zeros_like(t), where=is_lit)
            )
        return images[0] + 1j * images[1], slopes[0] + 0j, 1j * slopes[1]


class _SeparableMap(ExactMap):
    """The potential is a sum of one function of x1 and one of x2."""

    def __init__(self, problem: Problem) -> None:
        self.equation = problem.system.equation
        target = problem.target
        self.box: Box = problem.aperture.box

        phase = self.equation.axial_phase(0j)
        self.phase = complex(round(phase.real), round(phase.imag))  # exactly in right angles
        self.source = _Rectangle("source", problem.aperture, problem.source.density, unit=1)
        unit = self.equation.scale * self.phase
        self.target = _Rectangle("target", target.outline, target.level, unit)

        def slope_along(side: complex, t: np.ndarray) -> np.ndarray:
            x = self.box[0] + side * t
            return (np.conj(side) * self._gradient(x)).real

        width, height = self.source.size
        self.along_x1 = piecewise(partial(slope_along, width + 0j)).antiderivative()
        self.along_x2 = piecewise(partial(slope_along, height * 1j)).antiderivative()

    def _gradient(self, x: np.ndarray) -> np.ndarray:
        z, _, _ = self.jet(x)
        return self.equation.gradient("source", x, z)

    def jet(self, x: np.ndarray) -> Jet:
        z, along_x1, along_x2 = self.source.jet_onto(self.target, x)
        return self.phase * z, self.phase * along_x1, self.phase * along_x2

    def inverse_jet(self, z: np.ndarray, guess: np.ndarray) -> Jet:
        x, along1, along2 = self.target.jet_onto(self.source, z / self.phase)
        # Those derivatives are along the turned rectangle's axes, so turn them back to z's.
        cos, sin = self.phase.real, self.phase.imag
        return x, cos * along1 - sin * along2, sin * along1 + cos * along2

    def potential(self, x: np.ndarray) -> np.ndarray:
        t1, t2 = self.source.shares(x)
        # Outside the aperture, the potential goes on linearly.
        nearest = clamp_to_box(self.box, x)
        beyond = (np.conj(x - nearest) * self._gradient(nearest)).real
        return self.along_x1(t1) + self.along_x2(t2) + beyond
