"""Gives smooth faces the exact form that their problem asks for, or that its symmetry allows."""

from collections.abc import Callable, Sequence

import numpy as np

from femreflector.design.face import Face, face_frame
from femreflector.design.forms.equations import EQUATIONS, SagEquation, equation_from_dict
from femreflector.design.forms.form import REACH, Form
from femreflector.design.forms.profile import RoundProfile
from femreflector.design.lit_region import lit_region
from femreflector.design.solution import Solution
from femreflector.errors import InputError
from femreflector.geometry.bins import midpoints
from femreflector.geometry.coordinates import abs2
from femreflector.geometry.frames import Frame
from femreflector.geometry.offsets import zero_outside
from femreflector.problem.problem import Problem

FAINTEST = 3e-3  # of the peak: dimmer parts of a face are weighted as if they were this bright
SPANS_PER_ORDER = 4  # of the spline that holds an equation to about a nanometre
FEWEST_SPANS = 48
ANGLES = 24  # round the axis, over which a profile is averaged
# The values of (1 + k) c² R² that are tried for an equation's conic. At 1 its rim is vertical.
CONIC_STEEPNESS = (0.0, -4.0, -1.0, 0.3, 0.6, 0.8, 0.9, 0.96)
WORTH_A_CONIC = 0.8  # a parabola is kept, unless another conic leaves this share of its misfit
STEEPEST = 80.0  # degrees: a face that is steeper in its own frame has no usable sag
SMALLEST_SINGULAR_VALUE = 1e-9  # of the largest; it bounds the cancellation between the terms


def in_form(problem: Problem, solution: Solution, faces: Sequence[Face]) -> tuple[Face, ...]:
    """These faces, of which each free one has been given the nearest form, if it is to have one."""
    formed = list(faces)
    for k in problem.system.free_faces:
        face = faces[k]
        if problem.optic.has_equations:
            spans = max(SPANS_PER_ORDER * problem.optic.highest_power, FEWEST_SPANS)
            formed[k] = face.in_form(_equation(problem, solution, face, k), spans)
        elif problem.is_round and not solution.creased:
            formed[k] = face.in_form(_profile(face))
    return tuple(formed)


def form_from_dict(table: dict) -> Form:
    """The inverse of `Form.to_dict`."""
    if table["surface"] in EQUATIONS:
        return equation_from_dict(table)
    return RoundProfile.from_dict(table)


def _profile(face: Face) -> RoundProfile:
    """The face's mean round the axis. It resolves as much along the radius as the face does."""
    radius = REACH * abs(face.outline.boundary(256)).max()
    span = np.diff(face.spline.axes[0].breaks).mean()
    spans = max(int(radius / span), 4)
    x = np.outer(radius * midpoints(4 * spans), np.exp(2j * np.pi * midpoints(ANGLES))).ravel()
    breaks = np.linspace(0, radius, spans + 1)
    return RoundProfile.fitted(breaks, x, face.spline(x), face.spline.gradient(x))


def _equation(problem: Problem, solution: Solution, face: Face, k: int) -> SagEquation:
    """The equation whose slopes are nearest to the face's, weighted by the flux."""
    optic = problem.optic
    x, areas = face.reach_quadrature()
    points, normals = face.at(x)
    normals = face.interface.outward * normals
    region = lit_region(solution, k)
    flux = zero_outside(region.outline, region.density, x)
    weights = areas * np.maximum(flux / flux.max(), FAINTEST)

    frame = _frame(problem, solution, face, k, normals)
    local = frame.to_local(points)
    local_normals = normals @ frame.axes.T
    _check_has_sag(problem, k, local_normals[face.outline.contains(x), 2].min())
    usable = local_normals[:, 2] > np.cos(np.radians(STEEPEST))
    places = local[usable, 0] + 1j * local[usable, 1]
    across, upward = np.split(local_normals[usable], [2], axis=1)
    slopes = -(across @ [1, 1j]) / upward[:, 0]

    # An error of slope turns a steep facet by less.
    fit = _SlopeFit(places, slopes, weights[usable] * upward[:, 0] ** 3)
    radius = float(f"{abs(places).max():.3g}")

    def of_conic(curvature: float, conic: float) -> SagEquation:
        return EQUATIONS[optic.surface].of_conic(
            frame, curvature, conic, radius, optic.highest_power
        )

    return fit.best(of_conic)


def _frame(problem: Problem, solution: Solution, face: Face, k: int, normals: np.ndarray) -> Frame:
    """The equation's frame, whose origin is where the axial ray meets the face."""
    is_round = problem.optic.surface == "asphere" or problem.is_round
    axial_point, _ = solution.axial.on(k)
    place = np.zeros(1, complex) if is_round else face.interface.chart.through(axial_point)
    origin, _ = face.at(place)
    return face_frame(problem, origin[0], normals, is_round)


def _check_has_sag(problem: Problem, k: int, least_cosine: float) -> None:
    steepest = np.degrees(np.arccos(least_cosine))
    if steepest > STEEPEST:
        optic = problem.optic
        raise InputError(
            f'{optic.table}.surface = "{optic.surface}" needs a face with a sag over a plane, '
            f"but {problem.system.parts.noun} {k + 1} slopes by {steepest:.0f}°, and the limit is "
            f'{STEEPEST:.0f}°. Use "freeform", or a smaller source.{problem.source.aperture_key}'
        )


class _SlopeFit:
    """Weighted least squares for the slopes of an equation, at places in its frame."""

    def __init__(self, places: np.ndarray, slopes: np.ndarray, weights: np.ndarray) -> None:
        self._places = places
        self._slopes = slopes
        self._roots = np.sqrt(weights / weights.sum())
        self._reach = abs(places).max()

    def best(self, of_conic: Callable[[float, float], SagEquation]) -> SagEquation:
        """`of_conic` gives the equation to start from, for a curvature and a conic constant."""
        inverse = self._inverse(of_conic(0.0, -1.0))
        parabola, *others = (
            self._improved(of_conic(*self._conic(steepness)), inverse)
            for steepness in CONIC_STEEPNESS
        )
        best = min(others, key=self._misfit)
        if not self._misfit(best) < WORTH_A_CONIC * self._misfit(parabola):
            best = parabola
        return self._improved(best, self._inverse(best))

    def _conic(self, steepness: float) -> tuple[float, float]:
        """The curvature and the conic constant of the nearest conic with this steepness."""
        squared_radii = abs2(self._places) / self._reach**2
        shape = self._roots * self._places / np.sqrt(1 - steepness * squared_radii)
        curvature = float(np.vdot(shape, self._roots * self._slopes).real / abs2(shape).sum())
        if abs(curvature) * self._reach < 0.05:  # so flat a conic is a parabola in all but name
            return curvature, -1.0
        return curvature, round(steepness / (curvature * self._reach) ** 2 - 1, 4)

    def _inverse(self, equation: SagEquation) -> np.ndarray:
        """The matrix from the errors of slope to the step that removes most of them."""
        step = 1e-4 * self._reach
        rates = [
            equation.sag_rates(self._places + along) - equation.sag_rates(self._places - along)
            for along in (step, 1j * step)
        ]
        matrix = np.vstack([self._roots[:, None] * each / (2 * step) for each in rates])
        norms = np.linalg.norm(matrix, axis=0)
        return np.linalg.pinv(matrix / norms, SMALLEST_SINGULAR_VALUE) / norms[:, None]

    def _improved(self, equation: SagEquation, inverse: np.ndarray) -> SagEquation:
        """A few chord steps of Gauss–Newton. Only an asphere's curvature is not linear."""
        for _ in range(4):
            errors = self._errors(equation)
            trial = equation.changed(inverse @ np.r_[errors.real, errors.imag])
            if not self._misfit(trial) < self._misfit(equation):
                break
            equation = trial
        return equation

    def _errors(self, equation: SagEquation) -> np.ndarray:
        return self._roots * (self._slopes - equation.sag(self._places)[1])

    def _misfit(self, equation: SagEquation) -> float:
        return float(np.linalg.norm(self._errors(equation)))
