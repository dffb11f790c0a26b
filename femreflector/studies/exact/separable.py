"""A beam's rectangle to a rectangle, by mirrors, with the light leaving along e3.

The cost is then quadratic. If each profile is a product of one function for each axis, so that
the axes part, each has its own map from the flux. For a Gaussian that is an error function.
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
from femreflector.studies.exact.flux import ALIKE, Density, Flux, check_no_picture
from femreflector.studies.exact.piecewise import piecewise
from femreflector.studies.exact.solution import ExactMap, ExactSolution, axial_turn, check_on_axis
from femreflector.systems.beam_mirrors import BeamMirrors

NAME = "a separable problem"


def separable_solution(problem: Problem) -> ExactSolution:
    if not isinstance(problem.system.equation, BeamMirrors) or problem.layout.azimuth % 90:
        raise InputError(f"{NAME} needs a beam, mirrors, and an azimuth in whole right angles")
    check_on_axis(problem, NAME, centred=False)
    check_no_picture(problem.target, NAME)
    return ExactSolution(problem, "separable", _SeparableMap(problem))


class _Rectangle:
    """An outline, turned by right angles and scaled by a complex `unit`, and each axis's flux."""

    def __init__(self, name: str, outline: Outline, density: Density, unit: complex) -> None:
        corners = to_pairs(np.array(outline.box) / unit)
        self.low = corners.min(axis=0)
        self.size = np.ptp(corners, axis=0)
        if polygons.area(outline.boundary(64) / unit) < (1 - ALIKE) * self.size.prod():
            raise InputError(f"{NAME} needs the {name}'s outline to be a rectangle")

        def level(t1: np.ndarray, t2: np.ndarray) -> np.ndarray:
            shares = np.stack(np.broadcast_arrays(t1, t2), axis=-1)
            return density(unit * to_complex(self.low + self.size * shares))

        t = (np.arange(512) + 0.37) / 512
        values = level(t[:, None], t)
        i, j = np.unravel_index(values.argmax(), values.shape)
        peak = values[i, j]
        if not abs(values * peak - np.outer(values[:, j], values[i])).max() < ALIKE * peak**2:
            raise InputError(f"{NAME} needs {name}.profile to be a product along the two axes")
        self.fluxes = Flux(partial(level, t2=t[j]), 1), Flux(partial(level, t[i]), 1)

    def shares(self, points: np.ndarray) -> np.ndarray:
        """Of each side, along a first axis."""
        return np.moveaxis((to_pairs(points) - self.low) / self.size, -1, 0).clip(0, 1)

    def carried(self, points: np.ndarray, other: "_Rectangle") -> Jet:
        ends = []
        slopes = []
        for k, t in enumerate(self.shares(points)):
            start = self.fluxes[k]
            end = other.fluxes[k]
            ends.append(other.low[k] + other.size[k] * (reached := end.reach(start.within(t))))
            lit = end.slope(reached) * self.size[k] / other.size[k]
            slopes.append(np.divide(start.slope(t), lit, out=np.zeros_like(t), where=lit > 0))
        return ends[0] + 1j * ends[1], slopes[0] + 0j, 1j * slopes[1]


class _SeparableMap(ExactMap):
    def __init__(self, problem: Problem) -> None:
        self.equation = problem.system.equation
        target = problem.target
        self.box: Box = problem.aperture.box
        turn = axial_turn(self.equation, 0j)
        self.phase = complex(round(turn.real), round(turn.imag))
        self.source = _Rectangle("source", problem.aperture, problem.source.density, 1)
        unit = self.equation.scale * self.phase
        self.target = _Rectangle("target", target.outline, target.level, unit)

        def slope(k: int, t: np.ndarray) -> np.ndarray:
            x = self.box[0] + (step := self.source.size[k] * 1j**k) * t
            return (np.conj(step) * self._gradient(x)).real

        self.rises = [piecewise(partial(slope, k)).antiderivative() for k in (0, 1)]

    def _gradient(self, x: np.ndarray) -> np.ndarray:
        return self.equation.gradient("source", x, self.jet(x)[0])

    def jet(self, x: np.ndarray) -> Jet:
        z, d1, d2 = self.source.carried(x, self.target)
        return self.phase * z, self.phase * d1, self.phase * d2

    def inverse_jet(self, z: np.ndarray, guess: np.ndarray) -> Jet:
        x, d1, d2 = self.target.carried(z / (e := self.phase), self.source)
        return x, e.real * d1 - e.imag * d2, e.imag * d1 + e.real * d2

    def potential(self, x: np.ndarray) -> np.ndarray:
        t1, t2 = self.source.shares(x)
        edge = clamp_to_box(self.box, x)
        beyond = (np.conj(x - edge) * self._gradient(edge)).real
        return self.rises[0](t1) + self.rises[1](t2) + beyond
