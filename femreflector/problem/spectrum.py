"""A source's spectrum, and the few wavelengths that stand for it. All are in nanometres."""

import numpy as np

from femreflector.geometry.statistics import quantile

BANDS = 256  # of a spectrum as it is kept
COLOURS = 8  # each costs a calculation of the coating; they give gold under white light to 0.004
FAINT = 1e-4  # of the flux: so much at either end does not widen the bands


def spectrum_of(wavelengths: np.ndarray, flux: np.ndarray, bands: int = BANDS) -> np.ndarray | None:
    """Two rows: the mean wavelength in each of some even bands that has light, and its share.

    A wavelength of 0 is unknown. If all are, there is no spectrum.
    """
    if not (known := (wavelengths > 0) & (flux > 0)).any():
        return None
    wavelengths = wavelengths[known].astype(float)
    flux = flux[known].astype(float)
    low, high = quantile(wavelengths, flux, [FAINT, 1 - FAINT])
    band = np.searchsorted(np.linspace(low, high, bands + 1)[1:-1], wavelengths)
    sums = np.bincount(band, flux)
    moments = np.bincount(band, flux * wavelengths)
    lit = sums > 0
    # Single precision leaves 450 nm as 449.99999.
    return np.array([(moments[lit] / sums[lit]).round(3), sums[lit] / sums.sum()])


def colours_of(spectrum: np.ndarray, unit: str | None) -> np.ndarray:
    """The same with few bands. For a flux in "lm", the shares are those that the eye sees."""
    wavelengths, shares = spectrum
    if unit == "lm":
        shares = shares * (_luminous_efficiency(wavelengths) + 1e-12)
    colours = spectrum_of(wavelengths, shares, COLOURS)
    assert colours is not None
    return colours


def _luminous_efficiency(wavelengths: np.ndarray) -> np.ndarray:
    """The CIE's V(λ) to about 0.01, as two bells that each have two widths."""
    bells = (0.821, 568.8, 46.9, 40.5), (0.286, 530.9, 16.3, 31.1)
    values = np.zeros(len(wavelengths))
    for peak, at, below, above in bells:
        widths = np.where(wavelengths < at, below, above)
        values += peak * np.exp(-(((wavelengths - at) / widths) ** 2) / 2)
    return values
