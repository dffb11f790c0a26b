"""Data sheets and fibres as sources."""

from dataclasses import replace

import numpy as np
import pytest
from real_cases import die, laser
from scipy.integrate import dblquad

import femreflector as fr


def caught(source, units="mm"):
    return fr.caught_flux(replace(die(), source=source, units=units))


def test_the_flux_of_a_data_sheets_diode():
    source = fr.LaserDiode(fwhm=(40, 12), half_angle=15)

    def flux(limit):
        def integrand(polar, turn):
            angles = np.degrees(np.arctan(np.tan(polar) * np.array([np.cos(turn), np.sin(turn)])))
            return 16 ** -np.sum((angles / [40, 12]) ** 2) * np.sin(polar)

        return dblquad(integrand, 0, np.pi / 2, 0, np.radians(limit), epsabs=1e-6)[0]

    assert caught(source).share == pytest.approx(flux(15) / flux(90), rel=1e-3)


@pytest.mark.parametrize(
    "keys", [{"fwhm": (30, 8)}, {"divergence": (50, 20), "floor": 0.01}, {"fwhm": 3}]
)
def test_a_diode_chooses_an_aperture_that_catches_98_percent(keys):
    assert 0.98 < caught(fr.LaserDiode(**keys)).share < 0.992


def test_all_of_a_fibres_flux_leaves_in_its_beam():
    multimode = fr.Fibre(numerical_aperture=0.22, emitter_radius=0.1, flux=5)
    assert caught(multimode).flux == pytest.approx(5)
    assert caught(replace(multimode, half_angle=np.degrees(np.arcsin(0.11)))).flux == pytest.approx(
        1.25
    )
    assert not multimode.is_coherent


@pytest.mark.parametrize(("units", "diameter"), [("mm", 0.0062), ("um", 6.2)])
def test_a_single_mode_diverges_by_its_wavelength_over_its_waist(units, diameter):
    fibre = fr.Fibre(
        mode_field_diameter=diameter, wavelength=1064, half_angle=np.degrees(1.064 / (np.pi * 3.1))
    )
    assert caught(fibre, units).share == pytest.approx(1 - np.exp(-2), rel=0.005)
    assert caught(replace(fibre, half_angle=None), units).share > 0.98
    assert fibre.is_coherent


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fr.Lambertian(), "half_angle is missing"),
        (lambda: fr.Fibre(numerical_aperture=0.2), "emitter_radius"),
        (lambda: fr.Fibre(mode_field_diameter=0.006), "wavelength"),
        (lambda: caught(fr.Fibre(mode_field_diameter=6.2, wavelength=1064)), "problem's units"),
        (lambda: fr.LaserDiode(fwhm=10, wavelength=0.638), "nanometres"),
        (lambda: fr.LaserDiode(fwhm=10, coherent=True), "needs source.wavelength"),
        (lambda: fr.Source(half_angle=9, emitter_size=1, emitter_radius=1), "keep one"),
    ],
)
def test_bad_sources(make, message):
    with pytest.raises(fr.InputError, match=message):
        make()


def test_who_is_coherent():
    diode = laser().source
    assert diode.is_coherent and replace(diode, astigmatism=0.01).is_coherent
    assert replace(diode, emitter_size=(0.1, 0)).is_coherent
    assert not replace(diode, emitter_size=(10, 0)).is_coherent
    assert not replace(diode, coherent=False).is_coherent
    assert not fr.Source(half_angle=9, wavelength=500).is_coherent
    assert fr.Source(half_angle=9, wavelength=500, coherent=True).is_coherent


def test_a_uniform_sources_flux_is_spread_over_the_sphere_with_a_warning():
    problem = replace(die(), source=fr.Source(half_angle=12.7, flux=5))
    with pytest.warns(fr.DesignWarning, match=r"whole sphere.* 1\.2%"):
        fr.solve(problem, mesh_size=0.3)
