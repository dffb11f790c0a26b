"""A smooth change of a face by a few wavelengths at most, which acts as a phase plate on it."""

import numpy as np

from femreflector.design.face import Face
from femreflector.geometry.bins import midpoints
from femreflector.geometry.coordinates import abs2
from femreflector.geometry.spline_fit import ThinPlate
from femreflector.geometry.splines import Axis, Spline, even_axes
from femreflector.waves.samples import FaceSamples, phasor

SMOOTHING = 0.1  # spans
FAINTEST = 1e-3  # of the peak: dimmer parts of a face change no more readily than this
# A ripple of the phase that is many Fresnel zones long moves little light, by the factor πλzf².
# The unknowns make up for that, down to this factor.
WEAKEST = 0.25
COARSE_SPANS = 64  # enough for the whole turns of a phase


class Plate:
    """A phase is a grid of the face's spline coefficients, in radians, or its lit samples' values.

    Its unknowns are cosines, which are scaled so that each changes the irradiance alike.
    """

    def __init__(
        self, face: Face, samples: FaceSamples, amplitude: np.ndarray, zones: np.ndarray
    ) -> None:
        """The face's box is so many `zones` wide, for the way on to where the light is judged."""
        self.face = face
        self.samples = samples
        self.amplitude = amplitude
        pairs = list(zip(face.spline.axes, samples.grid, strict=True))
        self._bases = [axis.basis(at) for axis, at in pairs]
        self._fits = [_fit(axis, at) for axis, at in pairs]
        modes = [np.arange(np.ptp(np.searchsorted(axis.breaks, at)) + 1) for axis, at in pairs]
        self._cosines = [
            np.cos(np.pi * np.outer(midpoints(count), k)) * np.sqrt(1 + (k > 0))
            for count, k in zip(samples.lit.shape, modes, strict=True)
        ]
        turns = np.pi / 4 * np.add.outer((modes[0] / zones[0]) ** 2, (modes[1] / zones[1]) ** 2)
        self._gains = 1 / turns.clip(WEAKEST, 1)
        flux = samples.on_grid(abs2(amplitude).astype(float))
        level = samples.filled(flux[samples.lit].clip(min=FAINTEST * flux.max()))
        self._scales = np.sqrt(flux.mean() / level)

    @property
    def size(self) -> int:
        return self._gains.size

    def phase(self, unknowns: np.ndarray) -> np.ndarray:
        cosines = _times(self._cosines, self._gains * unknowns.reshape(self._gains.shape))
        return _times(self._fits, self._scales * cosines)

    def gradient(self, by_values: np.ndarray) -> np.ndarray:
        """By the unknowns, from the derivative by the phase of each lit sample."""
        by_phase = _times([each.T for each in self._bases], self.samples.on_grid(by_values))
        by_cosines = self._scales * _times([each.T for each in self._fits], by_phase)
        return (self._gains * _times([each.T for each in self._cosines], by_cosines)).ravel()

    def values(self, phase: np.ndarray) -> np.ndarray:
        return _times(self._bases, phase)[self.samples.lit]

    def turn(self, phase: np.ndarray) -> np.ndarray:
        return phasor(self.values(phase) / (2 * np.pi))

    def fitted(self, values: np.ndarray) -> np.ndarray:
        """The nearest phase, for values that fade towards the rim."""
        return _times(self._fits, self.samples.on_grid(values))

    def smoothed(self, values: np.ndarray) -> np.ndarray:
        """The values of `fitted`. This map is its own adjoint."""
        return self.values(self.fitted(values))

    def unwrapped(self, ratio: np.ndarray) -> np.ndarray:
        """The phase nearest to that of `ratio`. Its slopes have no jumps, so they go first."""
        samples = self.samples
        axes = self.face.spline.axes
        grid = np.pad(samples.on_grid(ratio := ratio / complex(abs(ratio).max())), 1)
        turns = (
            np.roll(grid, -1, k) * np.conj(grid) + grid * np.conj(np.roll(grid, 1, k))
            for k in (0, 1)
        )
        along, across = np.angle(list(turns))[:, 1:-1, 1:-1] / samples.pitch[:, None, None]
        box = self.face.spline.box
        spans = np.minimum(self.face.spline.spans, COARSE_SPANS)
        weights = samples.on_grid(abs(ratio))
        fit = ThinPlate(even_axes(box, spans), samples.grid, weights, slopes=True)
        coarse = fit(0 * along, along + 1j * across)
        places = [axis.cuts(2) for axis in axes]
        phase = Spline.through(axes, places, coarse.on_grid(places)).coefficients
        phase += np.angle(np.sum(ratio * np.exp(-1j * self.values(phase))))
        ratio /= abs(ratio) + FAINTEST
        for _ in range(4):  # by the sine of what is left, as the angle would jump round dark points
            phase += self.fitted((ratio * np.exp(-1j * self.values(phase))).imag)
        return phase

    def cut(self, phase: np.ndarray, wavelength: float) -> Face:
        """The face, with that phase made part of it."""
        path = Spline(self.face.spline.axes, phase * wavelength / (2 * np.pi))
        return self.face.lengthened(path.on_grid)


def _fit(axis: Axis, at: np.ndarray) -> np.ndarray:
    """The matrix from values to coefficients. Past the samples, the spline soon levels off."""
    basis = axis.basis(at).toarray()
    density = np.diff(axis.breaks).mean() / (at[1] - at[0])
    slopes = np.diff(np.eye(axis.size), axis=0)
    # A fit with no data to hold it would overshoot, and leave a groove that no tool can cut.
    free = np.where((at[0] < axis.greville) & (axis.greville < at[-1]), SMOOTHING**2, 1)[:, None]
    stiffness = np.maximum(free[1:], free[:-1])
    bends = np.maximum(stiffness[1:], stiffness[:-1]) * np.diff(slopes, axis=0)
    rough = np.vstack([stiffness * slopes, bends])
    return np.linalg.solve(basis.T @ basis + density * rough.T @ rough, basis.T)


def _times(matrices: list, grid: np.ndarray) -> np.ndarray:
    """One matrix along each axis."""
    return matrices[0] @ (matrices[1] @ grid.T).T
