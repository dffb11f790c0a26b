"""The potential as a quintic tensor B-spline: the closest to the design's that folds no face.

S is the matrix σ C Dm of docs/method.md, scaled to be the identity on average. The fit minimises

    ∫ |image − designed image|² over the lit region  +  ν ∫ ‖S − I‖² past its rim,

with little weight on dark parts, and subject to S being positive definite.

The second term continues both faces tamely and gives each a margin;
ν is too small to disturb the light. The constraint acts only where the map is nearly flat or turns
sharply, and there it trades a little flux for a valid surface. It is put on the B-spline
coefficients of S. Every value of S is a mean of those, so it holds between any samples too.

Faces that are fitted one by one, as design/face.py fits them for a correction, round a crease over
a whole span. Both faces follow from this one function, which keeps all paths equal.
"""

from itertools import product

import numpy as np

from femreflector.design.smoothing.patch import Patch
from femreflector.geometry import semidefinite as cones
from femreflector.geometry.bounded_fit import FIRST, FLOOR, SECOND, BoundedFit
from femreflector.geometry.spline_fit import Forms
from femreflector.geometry.splines import DEGREE, Axis, Grid, Spline, grid_points

# Ripples in the lit region would grow past the rim, so the rougher the fit, the firmer ν. It is
# this share of the guess's mean squared error, within this range. Both are empirical.
NU_PER_ROUGHNESS = 0.1
NU_RANGE = 1e-7, 2e-5
DARK_WEIGHT = 3e-3  # the image of a dark place matters little, so the fit gives way there


class Fit(BoundedFit):
    """The least-squares problem on one pair of knot vectors, with the `breaks` given in t.

    It is linearised about the design in the lit region, and about `guess` past its rim. `guess` is
    a potential on any other knots. Arrays are indexed [i, j] over `grid`, and an argument v holds
    a spline's coefficients. `Patch` explains t, an image and the gain.
    """

    def __init__(self, patch: Patch, breaks: Grid, guess: Spline | None) -> None:
        self.patch = patch
        self.axes = Axis.on(breaks[0], DEGREE), Axis.on(breaks[1], DEGREE)

        # These hold v's derivatives exactly. Their coefficients belong to the points of the grid.
        finer_axes = [_finer(axis) for axis in self.axes]
        self.grid = [axis.greville for axis in finer_axes]
        self.value_forms = Forms.of_values(self.axes, self.grid)
        self.controls = Forms.of_coefficients(self.axes, finer_axes)
        self.areas = np.outer(finer_axes[0].integrals, finer_axes[1].integrals)
        self.t = grid_points(self.grid)
        self.lit = patch.outline.contains(patch.point(self.t))
        self.weights = self._data_weights()

        # The data are the design's own, in the lit region.
        lit_t = self.t[self.lit]
        image = patch.designed_image(lit_t)
        self.designed_v = patch.designed_v(lit_t, image)
        self.wanted_gradient = np.zeros_like(self.t)
        self.wanted_gradient[self.lit] = patch.gradient(lit_t, image, self.designed_v)
        self.steepest = 2 * abs(self.wanted_gradient).max() + 2  # the cap on a gradient within S
        self.lit_gain = patch.gain(lit_t, image, self.designed_v)

        # Where this is false, v only has to stay smooth: no margin reaches there.
        self.bounded = patch.can_continue(self.t)
        self.linearise(guess)

    def linearise(self, guess: Spline | None) -> None:
        """Set the problem up about this guess, with the same knots and data."""
        patch = self.patch
        least_gain = abs(self.lit_gain).min()
        gain = np.full(self.t.shape, least_gain, complex)
        gain[self.lit] = self.lit_gain
        # Where S depends on the potential's value, it takes this fixed one in place of v's.
        self.lagged_potential = np.full(self.t.shape, self.designed_v.mean())
        self.lagged_potential[self.lit] = self.designed_v

        # Past the rim, the gain and the lagged potential follow the guess, if there is one.
        if guess is None:
            self.guess = np.zeros(self.value_forms.shape)
            guess_gradient = np.zeros_like(self.t)
        else:
            guess_values = guess.on_grid(self.grid)
            self.guess = Spline.through(self.axes, self.grid, guess_values).coefficients
            guess_gradient = _gradient(self.value_forms, self.guess)
            beyond = self._follows_guess()
            self.lagged_potential[beyond] = guess_values[beyond]
            continued = _gain_size(
                patch, self.t[beyond], guess_gradient[beyond], guess_values[beyond]
            )
            gain[beyond] = continued.clip(least_gain / 30, abs(self.lit_gain).max() * 2)

        # A change of the gradient times each of these has a real part that is one component of the
        # image's change, over the other outline's half-width.
        low, high = patch.other_outline.box
        self.error_factors = 2 / (gain * (high - low).real), -2j / (gain * (high - low).imag)
        # These two take C Dm to S.
        self.whitening = cones.whitening_map(patch.mean_P)
        self.matrix_scale = patch.system.equation.sign / abs(gain)

        guess_errors = self.image_errors(guess_gradient - self.wanted_gradient)
        roughness = np.average(abs(guess_errors) ** 2, weights=self.weights)
        self.nu = float(np.clip(NU_PER_ROUGHNESS * roughness, *NU_RANGE))
        self.stencil = self._normal_matrix()

    def _data_weights(self) -> np.ndarray:
        """The area of each lit point. It counts for less where the light is below its mean."""
        brightness = self.patch.density(self.t)
        brightness /= np.average(brightness, weights=self.lit * self.areas)
        return self.lit * self.areas * np.interp(brightness, (0, 1), (DARK_WEIGHT, 1))

    def _follows_guess(self) -> np.ndarray:
        """The points past the rim at which the problem is linearised about the guess."""
        if self.patch.system.equation.separable:
            return ~self.lit
        # Further out a lens's rays may be totally reflected, and following v would run away.
        return ~self.lit & self.bounded

    def image_errors(self, gradient_change: np.ndarray) -> np.ndarray:
        """The image's change to first order, in half-widths of the other outline. It is complex."""
        first, second = self.error_factors
        return (first * gradient_change).real + 1j * (second * gradient_change).real

    def unconstrained(self) -> Spline:
        """The fit with no constraint, by one Gauss–Newton step from the guess."""
        solve = self.value_forms.factor(self.stencil)
        step = solve(self.load(self.guess, self.rates(self.guess)))
        return self._levelled(self.guess + step)

    def unfolded(self, floor: float = FLOOR) -> Spline | None:
        """The fit whose S has no eigenvalue below `floor`, or None if none is found."""
        v = self.within_bound(self.unconstrained().coefficients, floor)
        return None if v is None else self._levelled(v)

    def _levelled(self, v: np.ndarray) -> Spline:
        """The spline of v, plus the constant that brings it nearest to the design's potential."""
        shortfall = self.designed_v - self.value_forms.apply(v, orders=(0, 0))[self.lit]
        return Spline(self.axes, v + np.average(shortfall, weights=self.weights[self.lit]))

    def _capped_gradient(self, v: np.ndarray) -> np.ndarray:
        """The gradient for S: no longer than `steepest`, and zero where S is not bounded."""
        gradient = _gradient(self.controls, v) * self.bounded
        return gradient / np.maximum(abs(gradient) / self.steepest, 1)

    def _supporting_hessian(self, gradient: np.ndarray) -> np.ndarray:
        return self.patch.supporting_hessian(self.t, gradient, self.lagged_potential)

    def matrices(self, v: np.ndarray) -> np.ndarray:
        hessian = [self.controls.apply(v, orders) for orders in SECOND]
        entries = hessian - self._supporting_hessian(self._capped_gradient(v))
        return np.tensordot(self.whitening, entries, axes=1) * self.matrix_scale

    def rates(self, v: np.ndarray) -> np.ndarray:
        # The gradient enters S through the supporting Hessian, which needs forward differences.
        gradient = self._capped_gradient(v)
        step = 1e-7 * self.steepest
        here, *moved = [self._supporting_hessian(gradient + d) for d in (0, step, 1j * step)]
        by_first = [np.tensordot(self.whitening, (here - there) / step, axes=1) for there in moved]

        # S is linear in the second derivatives.
        by_second = np.multiply.outer(self.whitening.T, np.ones(self.lit.shape))
        return np.array([*by_first, *by_second]) * self.matrix_scale

    def load(self, v: np.ndarray, rates: np.ndarray) -> np.ndarray:
        # In the lit region, the gradient is pulled towards the design's.
        residual = self.wanted_gradient - _gradient(self.value_forms, v)
        errors = self.weights * self.image_errors(residual)
        first, second = self.error_factors
        pull = np.conj(first * errors.real + second * errors.imag)
        data_load = self.value_forms.vector(zip(FIRST, (pull.real, pull.imag), strict=True))

        # Past the rim, S is pulled towards the identity.
        force = (cones.IDENTITY[..., None] - self.matrices(v)) * self.nu * self.areas * ~self.lit
        return data_load + self.push(rates, force)

    def _normal_matrix(self) -> np.ndarray:
        """The stencil of the Gauss–Newton matrix of both integrals, at the guess."""
        # Each row holds the derivatives of one component of the error by those of the gradient.
        rows = [np.stack([factor.real, -factor.imag]) for factor in self.error_factors]
        metric = self.weights * sum(row[:, None] * row for row in rows)
        terms = ((FIRST[a], FIRST[b], metric[a, b]) for a, b in product(range(2), repeat=2))
        data_stencil = self.value_forms.matrix(terms)

        # Nothing else fixes the constant in v, so one diagonal entry in the middle is doubled.
        data_stencil[0, self.axes[0].size // 2, DEGREE, self.axes[1].size // 2] *= 2

        rates = self.rates(self.guess)
        weights_past_rim = self.nu * self.areas * ~self.lit
        return data_stencil + self.stiffness(rates, rates * weights_past_rim)


def _gain_size(patch: Patch, t: np.ndarray, gradient: np.ndarray, v: np.ndarray) -> np.ndarray:
    """|gain| at t, for a potential with these gradients and values."""
    return abs(patch.gain(t, patch.image(t, gradient, v), v))


def _gradient(forms: Forms, v: np.ndarray) -> np.ndarray:
    return forms.apply(v, FIRST[0]) + 1j * forms.apply(v, FIRST[1])


def _finer(axis: Axis) -> Axis:
    """An axis whose splines include the first and second derivatives of those on `axis`.

    Triple knots achieve that. One more knot in each span brings the coefficients close to values.
    """
    triple_knots = Axis.on(axis.breaks, DEGREE, repeats=3).knots
    middles, _ = axis.cells(parts=1)
    return Axis(np.sort(np.r_[triple_knots, middles]), DEGREE)
