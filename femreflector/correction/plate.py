"""A smooth change of a face by a few wavelengths at most, which acts as a phase plate on it."""

import numpy as np

from femreflector.design.face import Face
from femreflector.geometry.bins import midpoints
from femreflector.geometry.coordinates import abs2
from femreflector.geometry.mirroring import Mirrored, even_part
from femreflector.geometry.spline_fit import ThinPlate
from femreflector.geometry.splines import Axis, Spline, even_axes
from femreflector.waves.samples import FaceSamples, phasor

SMOOTHING = 0.1  # spans: sets the roughness penalty of a fit, where there are samples
FAINTEST = 1e-3  # of the peak: dimmer parts of a face are weighted as if they were this bright
# A ripple of the phase that is many Fresnel zones long moves little light, by the factor πλzf² for
# the spatial frequency f. The scale of the unknowns makes up for that, down to this factor.
WEAKEST_RESPONSE = 0.25
COARSE_SPANS = 64  # a spline with this many is enough to find the whole cycles of a phase
REFINEMENTS = 4  # the steps that then fit the rest of that phase


class Plate:
    """A phase plate on one face, as a linear function of an optimiser's unknowns.

    A `phase` is a grid of coefficients on the axes of the face's spline, in radians. Its `values`
    are those at the lit samples.

    The unknowns are the amplitudes of a cosine series across the face. They are preconditioned,
    so that each changes the irradiance by about as much.
    """

    def __init__(
        self,
        face: Face,
        samples: FaceSamples,
        amplitude: np.ndarray,
        zones: np.ndarray,
        mirrored: Mirrored = (),
    ) -> None:
        """`amplitude` is the field at the lit samples.

        `zones` is the width of the face's box along each axis, in Fresnel lengths √(λz), where z
        is the distance from this face to where its light is judged. Each phase is even along
        the `mirrored` axes.
        """
        self.face = face
        self.samples = samples
        self.amplitude = amplitude
        self._mirrored = mirrored

        # Each list has an entry for each axis.
        self._bases = []  # from coefficients to values on the grid
        self._fits = []  # from values on the grid to coefficients
        self._cosines = []  # from amplitudes to values on the grid
        orders = []
        for axis, places in zip(face.spline.axes, samples.grid, strict=True):
            # There is one cosine for each span that the samples cover.
            order = np.arange(np.ptp(np.searchsorted(axis.breaks, places)) + 1)
            self._bases.append(axis.basis(places))
            self._fits.append(_fitting_matrix(axis, places))
            self._cosines.append(_unit_cosines(len(places), order))
            orders.append(order)

        # Long ripples are scaled up. The response is πλzf², and order m has f = m / (2 × width).
        squares = np.add.outer((orders[0] / zones[0]) ** 2, (orders[1] / zones[1]) ** 2)
        responses = np.pi / 4 * squares
        self._cosine_gains = 1 / responses.clip(WEAKEST_RESPONSE, 1)

        # So are the dim parts of the face.
        flux = samples.on_grid(abs2(amplitude).astype(float))
        floored_flux = samples.filled(flux[samples.lit].clip(min=FAINTEST * flux.max()))
        self._sample_gains = np.sqrt(flux.mean() / floored_flux)

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return self._cosine_gains.size

    def phase(self, unknowns: np.ndarray) -> np.ndarray:
        amplitudes = self._cosine_gains * unknowns.reshape(self._cosine_gains.shape)
        series = _along_axes(self._cosines, amplitudes)
        return self._fitted_on_grid(self._sample_gains * series)

    def gradient(self, by_values: np.ndarray) -> np.ndarray:
        """A cost's gradient with respect to the unknowns, from that with respect to the values.

        This is the transpose of `phase` followed by `values`.
        """
        by_phase = _transposed_along_axes(self._bases, self.samples.on_grid(by_values))
        by_phase = even_part(by_phase, self._mirrored)
        by_series = self._sample_gains * _transposed_along_axes(self._fits, by_phase)
        return (self._cosine_gains * _transposed_along_axes(self._cosines, by_series)).ravel()

    def values(self, phase: np.ndarray) -> np.ndarray:
        return _along_axes(self._bases, phase)[self.samples.lit]

    def phasors(self, phase: np.ndarray) -> np.ndarray:
        """The factor by which the plate multiplies the field at each lit sample."""
        return phasor(self.values(phase) / (2 * np.pi))

    def fitted(self, values: np.ndarray) -> np.ndarray:
        """The phase that best fits these values.

        Unlit samples count as zeros, so values that do not fade towards the rim make the fit ring.
        """
        return self._fitted_on_grid(self.samples.on_grid(values))

    def _fitted_on_grid(self, values: np.ndarray) -> np.ndarray:
        return even_part(_along_axes(self._fits, values), self._mirrored)

    def fit_adjoint(self, by_values: np.ndarray) -> np.ndarray:
        """The adjoint of `fitted` followed by `values`, which here is that same map."""
        return self.values(self.fitted(by_values))

    def unwrapped(self, field: np.ndarray) -> np.ndarray:
        """The smooth phase that is nearest to that of a complex field at the lit samples."""
        field = field / complex(abs(field).max())
        phase = even_part(self._phase_from_slopes(field), self._mirrored)
        phase += np.angle(np.sum(field * np.exp(-1j * self.values(phase))))

        # Fit the sine of the remaining phase, as the angle itself would jump round dark points.
        # The field is scaled to the amplitude 1, except that dark points fade.
        field /= abs(field) + FAINTEST
        for _ in range(REFINEMENTS):
            sines = (field * np.exp(-1j * self.values(phase))).imag
            phase += self.fitted(sines)
        return phase

    def _phase_from_slopes(self, field: np.ndarray) -> np.ndarray:
        """The field's phase up to a constant, by a coarse fit to its slopes, which do not wrap."""
        samples = self.samples
        spline = self.face.spline

        # Central differences: the phase steps to the next sample and from the previous one.
        padded = np.pad(samples.on_grid(field), 1)
        products = []
        for k in (0, 1):
            forward = np.roll(padded, -1, k) * np.conj(padded)
            backward = padded * np.conj(np.roll(padded, 1, k))
            products.append(forward + backward)
        slope1, slope2 = np.angle(products)[:, 1:-1, 1:-1] / samples.pitch[:, None, None]

        coarse_axes = even_axes(spline.box, np.minimum(spline.spans, COARSE_SPANS))
        weights = samples.on_grid(abs(field))
        fit = ThinPlate(coarse_axes, samples.grid, weights, slopes=True)
        coarse = fit(0 * slope1, slope1 + 1j * slope2)  # the zero values only fix the constant

        places = [axis.cuts(2) for axis in spline.axes]
        return Spline.through(spline.axes, places, coarse.on_grid(places)).coefficients

    def reshaped_face(self, phase: np.ndarray, wavelength: float) -> Face:
        """The face with its sag changed, so that it adds this phase to the light."""
        path = Spline(self.face.spline.axes, phase * wavelength / (2 * np.pi))
        return self.face.lengthened(path.on_grid)


def _unit_cosines(count: int, orders: np.ndarray) -> np.ndarray:
    """The cosines of a DCT on `count` samples, each with an RMS of 1, indexed [sample, order]."""
    norms = np.sqrt(np.where(orders > 0, 2, 1))
    return np.cos(np.pi * np.outer(midpoints(count), orders)) * norms


def _fitting_matrix(axis: Axis, places: np.ndarray) -> np.ndarray:
    """The matrix from values at even places to a spline's coefficients, by penalised least squares.

    The penalty is on the first and second differences of the coefficients. Beyond the samples it
    is strong, so the spline soon levels off. A fit with no data to hold it would overshoot there,
    and leave a groove that no tool can cut.
    """
    basis = axis.basis(places).toarray()
    samples_per_span = np.diff(axis.breaks).mean() / (places[1] - places[0])

    has_data = (places[0] < axis.greville) & (axis.greville < places[-1])
    weights = np.where(has_data, SMOOTHING**2, 1)[:, None]
    slope_weights = np.maximum(weights[1:], weights[:-1])
    bend_weights = np.maximum(slope_weights[1:], slope_weights[:-1])

    slopes = np.diff(np.eye(axis.size), axis=0)
    bends = np.diff(slopes, axis=0)
    penalty = np.vstack([slope_weights * slopes, bend_weights * bends])
    return np.linalg.solve(basis.T @ basis + samples_per_span * penalty.T @ penalty, basis.T)


def _along_axes(matrices: list, grid: np.ndarray) -> np.ndarray:
    """Apply one matrix along each axis of a grid."""
    return matrices[0] @ (matrices[1] @ grid.T).T


def _transposed_along_axes(matrices: list, grid: np.ndarray) -> np.ndarray:
    return _along_axes([matrix.T for matrix in matrices], grid)
