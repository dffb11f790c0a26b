"""A measured spectrum: how it is read, and the colours that stand for it."""

from pathlib import Path

import numpy as np
import pytest
from saved_tables import each_way, saved

import femreflector as fr

FILES = Path(__file__).parent / "files"
# A triangle with corners at 400, 450 and 650 nm, whose centroid is their mean.
TRIANGLE = "Wavelength (µm),Intensity\n0.65,0\n0.4,0\n0.45,2.5\n0.55,1.25\n"


def mean_of(spectrum, **keys):
    return fr.Lambertian(half_angle=30, spectrum=spectrum, **keys).mean_wavelength


def written(text, folder):
    path = folder / "spectrum.txt"
    path.write_text(text, "utf-8")
    return path


@pytest.mark.filterwarnings("error")
def test_a_white_led_on_two_gold_mirrors():
    problem = fr.read_problem(FILES / "spectrum.toml")
    axis = np.array([0.0, 0, 1])
    assert problem.source.mean_wavelength == pytest.approx(524, abs=0.5)
    assert problem.throughput(axis, -axis, axis) == pytest.approx(0.455, abs=0.004)


@each_way
def test_a_spectrum_reads_the_same_however_it_was_saved(way, tmp_path):
    assert mean_of(saved(TRIANGLE, way, tmp_path)) == pytest.approx(500, abs=0.01)


@pytest.mark.parametrize(
    "text",
    [
        "Data from a.txt Node\nIntegration Time (sec): 1.0E-1\nNumber of Pixels in Spectrum: 3\n"
        ">>>>>Begin Spectral Data<<<<<\n400\t0\n450\t9\n650\t0\n>>>>>End Spectral Data<<<<<\n",
        "#Spectrum\n[SpectrumHeader]\n#XAxisUnit;nm_air\n#Average;1\n[Data]\n"
        "4.0e+02;0\n4.5e+02;9\n6.5e+02;0\n[EndOfFile]\n",
        "Index,Wavelength [Å],Dark,Counts\n1,4000,7,0\n2,4500,7,9\n3,6500,7,0\n",
        "0;400\n9;450\n0;650\n",
        "nm,Level (dBm)\n400,-90\n450,0\n650,-90\n",
    ],
)
def test_spectrometers_files(text, tmp_path):
    assert mean_of(written(text, tmp_path)) == pytest.approx(500, abs=0.01)


def test_noise_does_not_outweigh_a_narrow_line(tmp_path):
    wavelengths = np.linspace(200, 1100, 2000)
    power = np.exp(-(((wavelengths - 450) / 3) ** 2))
    power += np.random.default_rng(0).normal(0, 0.01, 2000)
    np.savetxt(tmp_path / "line.txt", np.c_[wavelengths, power])
    assert mean_of(tmp_path / "line.txt") == pytest.approx(450, abs=0.2)

    np.savetxt(tmp_path / "line.txt", np.c_[wavelengths, power + 0.1])
    with pytest.warns(fr.DesignWarning, match="dark level"):
        mean_of(tmp_path / "line.txt")


def test_lumens_weigh_the_colours_as_the_eye_does():
    even = [[380, 1], [780, 1]]
    assert mean_of(even) == pytest.approx(580, abs=0.01)
    assert mean_of(even, flux=1, flux_unit="lm") == pytest.approx(560, abs=1)  # the mean of V(λ)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("400,-30\n500,-3\n600,-20\n", r"\(dB\)"),
        ("400,1,2\n500,2,3\n600,1,1\n", "which column"),
        ("nm,power\n500,1\n", "two wavelengths"),
        ("400,1\n500,2\n500,9\n", "listed twice"),
        ("4000,1\n5000,2\n", "unit open"),
    ],
)
def test_a_doubtful_file_is_refused(text, cause, tmp_path):
    with pytest.raises(fr.InputError, match=f"spectrum.txt.*{cause}"):
        mean_of(written(text, tmp_path))
