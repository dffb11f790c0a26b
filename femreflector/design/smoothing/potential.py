"""The potential as a quintic tensor B-spline: the closest to the design's that folds no face.

With S = σP, scaled to be the identity on average, it minimises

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

NU_RANGE = 1e-7, 2e-5
DARK_WEIGHT = 3e-3  # the image of a dark place matters little, so the fit gives way there


class Fit(BoundedFit):
    """The problem on one pair of knot vectors. `guess` is a potential on any others."""

    def __init__(self, patch: Patch, breaks: Grid, guess: Spline | None) -> None:
        self.patch = patch
        self.axes = Axis.on(breaks[0], DEGREE), Axis.on(breaks[1], DEGREE)
        # These hold v's derivatives exactly. Their coefficients belong to the points of the grid.
        finer = [_finer(axis) for axis in self.axes]
        self.grid = [axis.greville for axis in finer]
        self.values = Forms.of_values(self.axes, self.grid)
        self.controls = Forms.of_coefficients(self.axes, finer)
        self.t = t = grid_points(self.grid)
        self.lit = lit = patch.outline.contains(patch.point(t))
        self.areas = np.outer(finer[0].integrals, finer[1].integrals)
        level = patch.density(t)
        level /= np.average(level, weights=lit * self.areas)
        self.weights = lit * self.areas * np.interp(level, (0, 1), (DARK_WEIGHT, 1))
        image = patch.designed_image(t[lit])
        self.designed = v = patch.designed_v(t[lit], image)
        self.wanted = np.zeros_like(t)
        gain = np.zeros_like(t)
        self.held = np.full(t.shape, v.mean())
        self.wanted[lit], gain[lit] = patch.gradient(t[lit], image, v), patch.gain(t[lit], image, v)
        self.held[lit] = v
        self.steepest = 2 * abs(self.wanted).max() + 2
        # Where this is false, v only has to stay smooth: no margin reaches there.
        self.bounded = patch.can_continue(t)
        self.guess = np.zeros(self.values.shape)
        slopes = np.zeros_like(t)
        gain[~lit] = lowest = abs(gain[lit]).min()
        if guess is not None:
            self.guess = Spline.through(self.axes, self.grid, guess.on_grid(self.grid)).coefficients
            slopes = _gradient(self.values, self.guess)
            # Further out a lens's rays may be totally reflected, and following v would run away.
            beyond = ~lit if patch.system.equation.separable else ~lit & self.bounded
            self.held[beyond] = v = guess.on_grid(self.grid)[beyond]
            continued = abs(patch.gain(t[beyond], patch.image(t[beyond], slopes[beyond], v), v))
            gain[beyond] = continued.clip(lowest / 30, abs(gain[lit]).max() * 2)

        # The two components of the image's error, each over the other outline's half-width.
        low, high = patch.other_outline.box
        self.rows = 2 / (gain * (high - low).real), -2j / (gain * (high - low).imag)
        self.factor = patch.system.equation.sign / abs(gain)
        self.mixing = cones.whitening_map(patch.mean_P)
        # Ripples in the lit region would grow past the rim: the rougher the fit, the firmer ν.
        roughness = np.average(abs(self.errors(slopes - self.wanted)) ** 2, weights=self.weights)
        self.nu = float(np.clip(0.1 * roughness, *NU_RANGE))
        self.stencil = self._quadratic_part()

    def errors(self, gradient: np.ndarray) -> np.ndarray:
        """The scaled change in the image that a change in the gradient makes."""
        return (self.rows[0] * gradient).real + 1j * (self.rows[1] * gradient).real

    def free(self) -> Spline:
        """The fit with no constraint."""
        solve = self.values.factor(self.stencil)
        return self._levelled(self.guess + solve(self.load(self.guess, self.rates(self.guess))))

    def unfolded(self, floor: float = FLOOR) -> Spline | None:
        """The fit whose S has no eigenvalue below `floor`, or None if none is found."""
        v = self.within_bound(self.free().coefficients, floor)
        return None if v is None else self._levelled(v)

    def _levelled(self, v: np.ndarray) -> Spline:
        """With the constant that brings it nearest to the design's potential."""
        lack = self.designed - self.values.apply(v, (0, 0))[self.lit]
        return Spline(self.axes, v + np.average(lack, weights=self.weights[self.lit]))

    def _slopes(self, v: np.ndarray) -> np.ndarray:
        gradient = _gradient(self.controls, v) * self.bounded
        return gradient / np.maximum(abs(gradient) / self.steepest, 1)

    def matrices(self, v: np.ndarray) -> np.ndarray:
        second = [self.controls.apply(v, orders) for orders in SECOND]
        entries = second - self.patch.supporting_hessian(self.t, self._slopes(v), self.held)
        return np.tensordot(self.mixing, entries, 1) * self.factor

    def rates(self, v: np.ndarray) -> np.ndarray:
        g = self._slopes(v)
        one = np.ones(self.lit.shape)
        step = 1e-7 * self.steepest
        here, *moved = (
            self.patch.supporting_hessian(self.t, g + d, self.held) for d in (0, step, 1j * step)
        )
        rates = [np.tensordot(self.mixing, (here - there) / step, 1) for there in moved]
        return np.array([*rates, *np.multiply.outer(self.mixing.T, one)]) * self.factor

    def load(self, v: np.ndarray, rates: np.ndarray) -> np.ndarray:
        error = self.weights * self.errors(self.wanted - _gradient(self.values, v))
        pull = np.conj(self.rows[0] * error.real + self.rows[1] * error.imag)
        lack = (cones.IDENTITY[..., None] - self.matrices(v)) * self.nu * self.areas * ~self.lit
        data = self.values.vector(zip(FIRST, (pull.real, pull.imag), strict=True))
        return data + self.push(rates, lack)

    def _quadratic_part(self) -> np.ndarray:
        parts = [np.stack([row.real, -row.imag]) for row in self.rows]
        metric = self.weights * sum(part[:, None] * part for part in parts)
        pairs = product(range(2), repeat=2)
        stencil = self.values.matrix((FIRST[a], FIRST[b], metric[a, b]) for a, b in pairs)
        # Nothing else fixes the constant in v.
        stencil[0, self.axes[0].size // 2, DEGREE, self.axes[1].size // 2] *= 2
        rates = self.rates(self.guess)
        return stencil + self.stiffness(rates, rates * (self.nu * self.areas * ~self.lit))


def _gradient(forms: Forms, v: np.ndarray) -> np.ndarray:
    return forms.apply(v, FIRST[0]) + 1j * forms.apply(v, FIRST[1])


def _finer(axis: Axis) -> Axis:
    """Triple knots hold two derivatives; one more a span brings coefficients close to values."""
    return Axis(np.sort(np.r_[Axis.on(axis.breaks, DEGREE, 3).knots, axis.cells(1)[0]]), DEGREE)
