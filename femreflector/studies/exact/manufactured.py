"""The method of manufactured solutions: a problem made to fit a chosen potential u1.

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
from femreflector.studies.exact.solution import ExactSolution, Widths, balanced, even_source
from femreflector.systems.exact_map import ExactMap
from femreflector.systems.layout import Layout
from femreflector.systems.mirror_equation import TwoMirrors

Function = Callable[[np.ndarray], np.ndarray]
RIM_POINTS = 8192  # so many make the spline of the target's outline exact to rounding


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
    if not layout.collimate:
        raise InputError(
            "a manufactured solution needs two mirrors, and so layout.collimate = true"
        )
    source = even_source(half_angle, aperture)
    equation = source.between_mirrors(layout, source.domain, Disc(1))  # the target is to come
    equation.check_complete()
    exact_map = _PotentialMap(potential, gradient, equation)
    _check_definite(exact_map, source.domain, layout)
    target = Target(_image_outline(exact_map, source.domain, equation.scale), profile)
    return balanced(Problem(source, target, layout), "manufactured", exact_map)


class _PotentialMap(ExactMap):
    """The map of a given potential, which is differentiated as a Chebyshev series.

    The series stands in for the user's function, so a lambda does not hinder pickling.
    """

    def __init__(
        self, potential: Function, gradient: Function | None, equation: TwoMirrors
    ) -> None:
        self.equation = equation
        corner = equation.aperture.box[1]
        self.u1 = chebyshev.fit("potential", lambda x: _call("potential", potential, x), corner)
        if gradient is None:
            along_x1 = self.u1.derivative(axis=0)
            along_x2 = self.u1.derivative(axis=1)
        else:
            along_x1 = self._fit_given_derivative(gradient, axis=0)
            along_x2 = self._fit_given_derivative(gradient, axis=1)
        self.gradient = [along_x1, along_x2]
        self.hessian = [  # the entries 11, 12 and 22
            along_x1.derivative(axis=0),
            along_x1.derivative(axis=1),
            along_x2.derivative(axis=1),
        ]

    def _fit_given_derivative(self, gradient: Function, axis: int) -> chebyshev.Series:
        """One component of the user's gradient, which must agree with the potential."""
        corner = self.u1.corner
        given = chebyshev.fit(
            "gradient", lambda x: _call("gradient", gradient, x, (2,))[..., axis], corner
        )
        x = chebyshev.box_grid(corner, np.linspace(-0.9, 0.9, 21))
        mismatch = abs(given(x) - self.u1.derivative(axis)(x)).max()
        allowed = 1e-10 * max(abs(self.u1(x)).max(), 1) / min(corner.real, corner.imag)
        if mismatch > allowed:
            raise InputError(
                f"gradient differs from the derivative of potential along x{axis + 1} by up to "
                f"{mismatch:.2g}; correct it, or leave it out"
            )
        return given

    def potential(self, x: np.ndarray) -> np.ndarray:
        return self.u1(x)

    def jet(self, x: np.ndarray) -> Jet:
        # P = C Dm, and C is multiplication by γ.
        z, column1, column2 = self.image_and_P(x)
        gamma = self.equation.mixed(x, z)
        return z, column1 / gamma, column2 / gamma

    def image_and_P(self, x: np.ndarray) -> Jet:
        """m, and the two columns of P = D²u1 − Dₓₓc(x, m) as complex numbers."""
        derivatives = chebyshev.evaluate(self.gradient + self.hessian, x)
        gradient = derivatives[0] + 1j * derivatives[1]
        hessian = derivatives[2:]
        p11, p12, p22 = hessian - self.equation.supporting_hessian("source", x, gradient)
        return self.equation.image("source", x, gradient), p11 + 1j * p12, p12 + 1j * p22


def _call(name: str, function: Function, x: np.ndarray, shape: tuple[int, ...] = ()) -> np.ndarray:
    """A user's function at complex points of any shape. Each value must have the given shape."""
    points = to_pairs(x.ravel())
    with np.errstate(all="ignore"):
        values = checks.function_values(name, function, points, shape)
    is_finite = np.isfinite(values).reshape(len(points), -1).all(axis=1)
    if not is_finite.all():
        raise InputError(
            f"{name} is not finite at x = {points[~is_finite][0].round(6).tolist()}, "
            "but must be smooth on the whole bounding box of the aperture"
        )
    return values.reshape(*x.shape, *shape)


def _check_definite(exact_map: _PotentialMap, aperture: Outline, layout: Layout) -> None:
    """Refuse a potential unless σ P is positive definite all over the aperture."""
    inside, _ = aperture.quadrature(128)
    x = np.r_[inside, aperture.boundary(1024)]
    with np.errstate(all="ignore"):
        _, column1, column2 = exact_map.image_and_P(x)
    det = cross(column1, column2)
    p11 = column1.real

    changes_sign = np.ptp(np.sign(p11)) != 0
    if det.min() <= 1e-12 * abs(det).max() or changes_sign:
        raise InputError(
            f"potential makes the rays fold over near x = {to_pairs(x[det.argmin()]).round(6)}: "
            "P = D²u1 − Dₓₓc is not definite there. Add a multiple of |x|², positive on the convex "
            "branch and negative on the concave one, or narrow the aperture"
        )
    if layout.sign * p11[0] < 0:
        other = "concave" if layout.sign > 0 else "convex"
        raise InputError(
            f'potential belongs to the {other} branch, but layout.branch is "{layout.branch}"; '
            f'set it to "{other}"'
        )


def _image_outline(exact_map: ExactMap, aperture: Outline, beta: float) -> SmoothOutline:
    """The image of the aperture in y, with its centre where the axial ray ends."""
    with np.errstate(all="ignore"):
        z, _, _ = exact_map.jet(np.r_[0, aperture.boundary(RIM_POINTS)])
        y = beta * z
        centre, rim = y[0], y[1:]
        sides = np.roll(rim, -1) - rim
        exterior_angles = np.angle(sides / np.roll(sides, 1))

    # A convex outline always turns left, and by one whole turn in all.
    turns_left = exterior_angles.min() > -1e-9
    if not (turns_left and abs(exterior_angles.sum() - 2 * np.pi) < 1):
        dent = rim[exterior_angles.argmin()]
        raise InputError(
            "potential maps the aperture onto a target that is not convex (see near "
            f"y = {to_pairs(dent).round(6)}); make its terms above the second "
            "degree smaller, or narrow the aperture"
        )
    return SmoothOutline(rim, complex(centre))
