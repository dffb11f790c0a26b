"""A source's spectrum, and the few wavelengths that stand for it. All are in nanometres."""

import os
from functools import lru_cache
from typing import Any

import numpy as np

from femreflector import checks
from femreflector.errors import InputError
from femreflector.geometry.statistics import quantile
from femreflector.reading.spectral_tables import read_spectrum

Rows = tuple[tuple[float, ...], ...]  # a checked table, whose first column is a rising wavelength

BANDS = 256  # in a spectrum as it is kept
# The wavelengths that stand for a spectrum. Each costs a calculation of the coating, and this many
# give the reflectance of gold under white light to 0.004.
COLOURS = 8
FAINT = 1e-4  # this share of the flux at either end of a spectrum does not widen the bands
TAIL = 0.05  # a material's data need not reach this share of the flux


def checked_spectrum(key: str, value: Any) -> tuple[float, float] | Rows:
    """The two ends of an even band, or rows of the wavelength and the power, maybe from a file."""
    if isinstance(value, str | os.PathLike):
        value = read_spectrum(value)
    if not is_table(value):
        return checks.pair(key, value, check=checks.wavelength)
    rows = checked_rows(key, value, "the wavelength and the power", widths=(2,))
    if not any(power for _, power in rows):
        raise InputError(f"{key} must have some power above 0")
    return rows


def is_table(value: Any) -> bool:
    """Whether the value is a sequence of rows, and not of numbers."""
    if isinstance(value, np.ndarray):
        return value.ndim > 1
    return isinstance(value, list | tuple) and len(value) > 0 and np.ndim(value[0]) > 0


def checked_rows(key: str, value: Any, columns: str, widths: tuple[int, ...]) -> Rows:
    """A table against the wavelength, sorted. `columns` names them all, for the messages."""
    try:
        table = np.array(value, dtype=float)
    except (TypeError, ValueError):
        table = np.zeros(0)  # which is refused below
    if table.ndim != 2 or table.shape[1] not in widths or len(table) < 2:
        raise InputError(f"{key} must be a file, or at least two rows of {columns}")
    if not (np.isfinite(table) & (table >= 0)).all():
        raise InputError(f"each value of {key} must be finite and not negative")

    table = table[table[:, 0].argsort()]
    wavelengths = table[:, 0]
    checks.wavelength(f"the last wavelength of {key}", wavelengths[-1])
    checks.positive(f"the first wavelength of {key}", wavelengths[0])
    if not np.diff(wavelengths).all():
        raise InputError(f"{key} lists a wavelength twice; keep one of the rows")
    return tuple(map(tuple, table.tolist()))


@lru_cache(maxsize=8)
def measured_spectrum(rows: Rows) -> np.ndarray:
    """Rows of the wavelength and the power, with straight lines between them, as `spectrum_of`."""
    given, power = np.transpose(rows)
    # A table of few rows is cut into cells that are narrower than the bands.
    edges = np.union1d(given, np.linspace(given[0], given[-1], 4 * BANDS + 1))
    middles = (edges[:-1] + edges[1:]) / 2
    spectrum = spectrum_of(middles, np.interp(middles, given, power) * np.diff(edges))
    assert spectrum is not None
    return spectrum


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
