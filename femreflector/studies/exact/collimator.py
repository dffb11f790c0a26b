"""A lens on the axis whose rays, within the glass, share one focus.

Face 2 is then a conic. Face 1 is one too for a beam, and a Cartesian oval for a point. With the
focus at infinity, this is the hyperboloid and the plane of the textbook collimator.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from femreflector.errors import InputError
from femreflector.geometry.inversion import Jet
from femreflector.problem.problem import Problem
from femreflector.studies.exact.radial import SPOKE, radial_jet
from femreflector.studies.exact.solution import (
    ExactMap,
    aperture_radius,
    axial_turn,
    check_on_axis,
    round_radius,
)
from femreflector.systems.lens_equation import LensEquation

STEP = 1e-30  # along the imaginary axis, which gives a derivative with no loss of digits
# Of the axial ray's neighbours, from face 1 to face 2. The one that fills the disc is sought here.
MAGNIFICATIONS = np.geomspace(1e-4, 1e4, 8001)


def collimator(problem: Problem, equation: LensEquation) -> ExactMap:
    """The one whose rim ray ends on the rim of the disc."""
    from scipy.optimize import brentq

    check_on_axis(problem, "a conic lens")
    R = aperture_radius(problem)
    rho = round_radius(problem.target.outline, "target.outline")
    assert equation.thickness is not None
    bends = (MAGNIFICATIONS - 1) / equation.thickness
    with np.errstate(invalid="ignore"):
        _, ends, passes = _traced(equation, bends, R)
    ends = np.where(passes, ends, np.nan)
    for k in np.flatnonzero((ends[:-1] <= rho) & (rho < ends[1:])):
        bend = brentq(lambda b: _traced(equation, b, R)[1] - rho, *bends[k : k + 2], xtol=1e-18)
        found = _Collimator(equation, bend, axial_turn(equation, 0j))
        x = R * SPOKE + 0j
        equation.check_map("source", x, found.jet(x)[0], found.potential(x), False)
        return found
    advice = "narrow the aperture, or make the lens thicker"
    if passes.any():
        advice = f"its radius must lie between {np.nanmin(ends):.3g} and {np.nanmax(ends):.3g}"
    raise InputError(f"no conic lens of this distance and thickness fills the disc; {advice}")


def _traced(equation: LensEquation, bend: Any, r: Any) -> tuple[Any, Any, Any]:
    """u, |y| and whether the ray passes, for |x| = r. The focus is 1 / bend before face 1."""
    n = equation.n
    distance = equation.distance
    thickness = equation.thickness
    assert distance is not None and thickness is not None
    if equation.chart.diverges:
        s1 = 2 * r / (1 + r * r)
        s3 = (1 - r * r) / (1 + r * r)
        p1 = distance * s1
        p3 = -distance * r * s1
    else:
        s1 = 0
        s3 = 1
        p1 = r
        p3 = 0
    # From the vertex, face 1 is p + v s. There it is v / n farther from the focus than the vertex.
    a = bend * (1 - 1 / n**2)
    b = bend * (p1 * s1 + p3 * s3) + s3 - 1 / n
    c = bend * (p1 * p1 + p3 * p3) + 2 * p3
    v = -c / (b + np.sqrt(b * b - a * c))
    p1 = p1 + v * s1
    p3 = p3 + v * s3
    away = 1 + bend * v / n
    t1 = bend * p1 / away
    t3 = (1 + bend * p3) / away
    length = ((n - 1) * thickness - v + p3) / (n - t3)  # by equal paths
    limits = length, distance + v, n * t3 - 1, n * (t1 * s1 + t3 * s3) - 1
    return distance + v, p1 + length * t1, np.real(limits).min(axis=0) > 0


@dataclass(frozen=True, eq=False)
class _Collimator(ExactMap):
    equation: LensEquation
    bend: float
    phase: complex

    def jet(self, x: np.ndarray) -> Jet:
        r = np.maximum(abs(x), STEP)
        rho = _traced(self.equation, self.bend, r + 1j * STEP)[1]
        z, d1, d2 = radial_jet(x, rho.real, rho.imag / STEP, rho.real / r)
        return self.phase * z, self.phase * d1, self.phase * d2

    def potential(self, x: np.ndarray) -> np.ndarray:
        return _traced(self.equation, self.bend, abs(x))[0]
