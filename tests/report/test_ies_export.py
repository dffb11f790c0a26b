"""The far field as an IES file, against closed forms and through two readers."""

from dataclasses import replace

import numpy as np
import pytest
from photompy import IESFile
from real_cases import die, gaussian_pair, uncorrected

import femreflector as fr
from femreflector.delivery.far_field import FarFieldSamples, intensity_table
from femreflector.formats.photometry.ies_writer import write_ies


def exported(design, folder, **options):
    with pytest.warns(fr.DesignWarning, match="design.ies"):
        report = fr.export(design, folder, "ies", trace=False, **options)
    return report, fr.read_intensity(folder / "design.ies")


def towards(gamma, c):
    gamma, c = np.radians([gamma, c])
    return np.array([np.sin(gamma) * np.cos(c), -np.sin(gamma) * np.sin(c), np.cos(gamma)])


def test_a_lopsided_wide_beam_is_read_back_by_both_readers(tmp_path):
    # Even samples of the unit disc of sines are a Lambertian's. The half towards +a2 is brighter.
    axis = np.linspace(-1, 1, 1500)
    sines = (axis[:, None] + 1j * axis).ravel()
    sines = sines[abs(sines) < 1]
    flux = (1 + sines.imag / 2) / len(sines)
    angles = np.sign(sines) * np.arcsin(abs(sines))
    path = tmp_path / "wide.ies"
    write_ies(path, intensity_table(FarFieldSamples(angles, flux), 100 * np.pi), -1, (0.01, 0.02))

    ours = fr.read_intensity(path)
    theirs = IESFile.read(path).photometry
    assert ours.flux == pytest.approx(100 * np.pi, rel=0.002)
    for gamma, c in (0, 0), (30, 90), (30, 270), (60, 40):
        direction = towards(gamma, c)
        expected = 100 * direction[2] * (1 + direction[1] / 2)
        assert ours(direction) == pytest.approx(expected, rel=0.01)
        assert theirs.get_intensity(gamma, c) == pytest.approx(expected, rel=0.01)


def test_a_die_gives_its_lumens_and_the_intensity_of_its_luminance(tmp_path):
    source = fr.Lambertian(half_angle=35, emitter_size=0.2, flux=100, flux_unit="lm")
    design = uncorrected(replace(die(), source=source))
    report, table = exported(design, tmp_path, reflectance=0.9)
    assert table.flux == pytest.approx(0.81 * 100 * np.sin(np.radians(35)) ** 2, rel=0.015)
    # On the axis, all of mirror 2 shines with the die's own luminance.
    luminance = 100 / (np.pi * 0.2**2)
    on_axis = 0.81 * luminance * np.pi * 22**2
    assert table(towards(0, 0)) == pytest.approx(on_axis, rel=0.04)
    assert IESFile.read(tmp_path / "design.ies").photometry.center() == pytest.approx(
        on_axis, rel=0.04
    )
    assert report["exports"]["ies"]["absolute"]


def test_a_gaussian_beam_has_the_far_field_of_its_waist_for_1000_lumens(tmp_path):
    design = uncorrected(gaussian_pair("concave", waist=4.0))
    report, table = exported(design, tmp_path)
    half_angle = 1e-6 * design.problem.source.wavelength / (np.pi * 4.0)
    on_axis = 2 * 1000 / (np.pi * half_angle**2)
    assert table(towards(0, 0)) == pytest.approx(on_axis, rel=0.05)
    at_half_angle = table(towards(np.degrees(half_angle), 45))
    assert at_half_angle == pytest.approx(on_axis * np.exp(-2), rel=0.1)
    assert not report["exports"]["ies"]["absolute"]


def test_parallel_rays_keep_their_flux_and_get_a_warning(tmp_path):
    source = fr.Lambertian(half_angle=30, flux=100, flux_unit="lm")
    report, table = exported(fr.solve(replace(die(), source=source)), tmp_path)
    assert table.flux == pytest.approx(25, rel=0.01)
    assert "leave exactly parallel" in str(report["warnings"])
