"""A problem made to fit a chosen potential u1.

∇u1 = ∇ₓc(x, z) gives the map. The image of the aperture is the target's outline, and det Dm
gives the source's profile.
"""

from collections.abc import Callable

import numpy as np

from femreflector import checks
from femreflector.errors import InputError
from femreflector.geometry.coordinates import cross, to_pairs
from femreflector.geometry.inversion import Jet
from femreflector.geometry.outlines import Disc, Outline
from femreflector.problem.problem import Problem
from femreflector.problem.sources import Angles
from femreflector.problem.targets import Target
from femreflector.studies.exact import chebyshev
from femreflector.studies.exact.smooth_outline import SmoothOutline
from femreflector.studies.exact.solution import (
    ExactMap,
    ExactSolution,
    Widths,
    balanced,
    even_source,
)
from femreflector.systems.layout import Layout
from femreflector.systems.mirror_equation import TwoMirrors

Function = Callable[[np.ndarray], np.ndarray]
RIM_POINTS = 8192


def manufactured_solution(
    potential: Function,
    *,
    half_angle: Angles | None = None,
    aperture: Widths | None = None,
    layout: Layout,
    profile: Function | None = None,
    gradient: Function | None = None,
) -> ExactSolution:
    """The two mirrors that have a chosen potential u1, up to the constant that the anchor sets.

    Parameters
    ----------
    potential : callable
        Takes x of shape (n, 2), and returns n values. It must be smooth on the aperture's
        bounding box.
    half_angle, aperture : float or (float, float)
        Give one: a point's cone in degrees, or a parallel beam's full widths.
    layout : Layout
    profile : callable, optional
        The target's, about the point where the axial ray ends.
    gradient : callable, optional
        Of `potential`, of shape (n, 2).

    Returns
    -------
    ExactSolution
        With `problem`, `map(x)`, `rays(x)` and `potential(x)`.

    Raises
    ------
    InputError
        If the potential is not smooth, folds the rays, or gives a target that is not convex.
    """
    checks.instance("layout", layout, Layout)
    source = even_source(half_angle, aperture)
    equation = source.between_mirrors(layout, source.domain, Disc(1))  # the target is to come
    equation.check_complete()
    exact_map = _PotentialMap(potential, gradient, equation)
    _check_definite(exact_map, source.domain, layout)
    target = Target(_image(exact_map, source.domain, equation.scale), profile)
    return balanced(Problem(source, target, layout), "manufactured", exact_map)


class _PotentialMap(ExactMap):
    """The series stands in for the user's function, so a lambda does not hinder pickling."""

    def __init__(
        self, potential: Function, gradient: Function | None, equation: TwoMirrors
    ) -> None:
        self.equation = equation
        corner = equation.aperture.box[1]
        self.u1 = chebyshev.fit("potential", lambda x: _call("potential", potential, x), corner)
        self.first = [self.u1.derivative(axis) for axis in (0, 1)]
        if gradient is not None:
            self.first = [self._given(gradient, axis, corner) for axis in (0, 1)]
        self.second = [self.first[i].derivative(j) for i, j in ((0, 0), (0, 1), (1, 1))]

    def _given(self, gradient: Function, axis: int, corner: complex) -> chebyshev.Series:
        given = chebyshev.fit(
            "gradient", lambda x: _call("gradient", gradient, x, (2,))[..., axis], corner
        )
        t = np.linspace(-0.9, 0.9, 21)
        x = corner.real * t[:, None] + 1j * corner.imag * t
        gap = abs(given(x) - self.first[axis](x)).max()
        if gap > 1e-10 * max(abs(self.u1(x)).max(), 1) / min(corner.real, corner.imag):
            raise InputError(
                f"gradient differs from the derivative of potential along x{axis + 1} by up to "
                f"{gap:.2g}; correct it, or leave it out"
            )
        return given

    def potential(self, x: np.ndarray) -> np.ndarray:
        return self.u1(x)

    def jet(self, x: np.ndarray) -> Jet:
        z, p1, p2 = self.image_and_P(x)
        gamma = self.equation.mixed(x, z)
        return z, p1 / gamma, p2 / gamma

    def image_and_P(self, x: np.ndarray) -> Jet:
        """m, and the two columns of P = D²u1 − Dₓₓc(x, m)."""
        along1, along2, *second = chebyshev.evaluate(self.first + self.second, x)
        p11, p12, p22 = second - self.equation.supporting_hessian(
            "source", x, gradient := along1 + 1j * along2
        )
        return self.equation.image("source", x, gradient), p11 + 1j * p12, p12 + 1j * p22


def _call(name: str, function: Function, x: np.ndarray, shape: tuple[int, ...] = ()) -> np.ndarray:
    points = to_pairs(x.ravel())
    with np.errstate(all="ignore"):
        values = checks.function_values(name, function, points, shape)
    if (bad := ~np.isfinite(values).reshape(len(points), -1).all(axis=1)).any():
        raise InputError(
            f"{name} is not finite at x = {points[bad][0].round(6).tolist()}, "
            "but must be smooth on the whole bounding box of the aperture"
        )
    return values.reshape(*x.shape, *shape)


def _check_definite(exact_map: _PotentialMap, aperture: Outline, layout: Layout) -> None:
    x = np.r_[aperture.quadrature(128)[0], aperture.boundary(1024)]
    with np.errstate(all="ignore"):
        _, p1, p2 = exact_map.image_and_P(x)
    det = cross(p1, p2)
    if det.min() <= 1e-12 * abs(det).max() or np.ptp(np.sign(p1.real)):
        raise InputError(
            f"potential makes the rays fold over near x = {to_pairs(x[det.argmin()]).round(6)}: "
            "P = D²u1 − Dₓₓc is not definite there. Add a multiple of |x|², positive on the convex "
            "branch and negative on the concave one, or narrow the aperture"
        )
    if layout.sign * p1.real[0] < 0:
        other = "concave" if layout.sign > 0 else "convex"
        raise InputError(
            f'potential belongs to the {other} branch, but layout.branch is "{layout.branch}"; '
            f'set it to "{other}"'
        )


def _image(exact_map: ExactMap, aperture: Outline, beta: float) -> SmoothOutline:
    with np.errstate(all="ignore"):
        y = beta * exact_map.jet(np.r_[0, aperture.boundary(RIM_POINTS)])[0]
        sides = np.roll(y[1:], -1) - y[1:]
        turns = np.angle(sides / np.roll(sides, 1))
    if not (turns.min() > -1e-9 and abs(turns.sum() - 2 * np.pi) < 1):
        raise InputError(
            "potential maps the aperture onto a target that is not convex (see near "
            f"y = {to_pairs(y[1 + turns.argmin()]).round(6)}); make its terms above the second "
            "degree smaller, or narrow the aperture"
        )
    return SmoothOutline(y[1:], complex(y[0]))
