"""A source's spectrum, and the few wavelengths that stand for it. All are in nanometres."""

import numpy as np

from femreflector.geometry.statistics import quantile

BANDS = 256  # in a spectrum as it is kept
# The wavelengths that stand for a spectrum. Each costs a calculation of the coating, and this many
# give the reflectance of gold under white light to 0.004.
COLOURS = 8
FAINT = 1e-4  # this share of the flux at either end of a spectrum does not widen the bands


def spectrum_of(wavelengths: np.ndarray, flux: np.ndarray, bands: int = BANDS) -> np.ndarray | None:
    """A histogram of the flux in even bands of wavelength, without the bands that are dark.

    The result has two rows: the mean wavelength in each band, and the band's share of the flux. A
    wavelength of 0 means that it is unknown. If all are unknown, the result is None.
    """
    known = (wavelengths > 0) & (flux > 0)
    if not known.any():
        return None
    wavelengths = wavelengths[known].astype(float)
    flux = flux[known].astype(float)

    # The faint ends fall into the first and the last band.
    low, high = quantile(wavelengths, flux, shares=[FAINT, 1 - FAINT])
    inner_edges = np.linspace(low, high, bands + 1)[1:-1]
    band = np.searchsorted(inner_edges, wavelengths)
    band_flux = np.bincount(band, weights=flux)
    moments = np.bincount(band, weights=flux * wavelengths)

    lit = band_flux > 0
    # The means are rounded, because single precision leaves 450 nm as 449.99999.
    mean_wavelengths = (moments[lit] / band_flux[lit]).round(3)
    shares = band_flux[lit] / band_flux.sum()
    return np.array([mean_wavelengths, shares])


def colours_of(spectrum: np.ndarray, unit: str | None) -> np.ndarray:
    """Reduce a result of `spectrum_of` to at most COLOURS bands, in the same form.

    If the flux is in "lm", the shares are weighted as the eye sees them.
    """
    wavelengths, shares = spectrum
    if unit == "lm":
        shares = shares * (_luminous_efficiency(wavelengths) + 1e-12)  # never dark everywhere
    colours = spectrum_of(wavelengths, shares, bands=COLOURS)
    assert colours is not None
    return colours


def _luminous_efficiency(wavelengths: np.ndarray) -> np.ndarray:
    """The CIE's V(λ) to about 0.01, as a sum of two Gaussians with a width on either side."""
    gaussians = [(0.821, 568.8, 46.9, 40.5), (0.286, 530.9, 16.3, 31.1)]
    efficiency = np.zeros(len(wavelengths))
    for peak, centre, width_below, width_above in gaussians:
        widths = np.where(wavelengths < centre, width_below, width_above)
        efficiency += peak * np.exp(-(((wavelengths - centre) / widths) ** 2) / 2)
    return efficiency
