"""Reflectance against closed forms, tmm and published values."""

import re

import numpy as np
import pytest

import femreflector as fr
from femreflector.problem.coatings import permittivity, reflectance, wavelength_findings

COSINES = np.cos(np.radians([0, 20, 45, 70, 88]))


def test_fresnels_closed_forms():
    (s0, s45), (p0, p45) = fr.Mirrors(index=(1.2, 7)).amplitudes(COSINES[[0, 2]], None)
    assert abs(s0) ** 2 == abs(p0) ** 2 == pytest.approx((0.2**2 + 49) / (2.2**2 + 49))
    assert abs(p45) == pytest.approx(abs(s45) ** 2)  # Abelès's relation


@pytest.mark.parametrize("index", [(2.8, 8.45), (0.2, 3.1), (3, 0.5)])
def test_the_amplitudes_are_those_of_tmm(index):
    tmm = pytest.importorskip("tmm", reason="tmm is not installed")
    for kind, ours in zip("sp", fr.Mirrors(index=index).amplitudes(COSINES, None), strict=True):
        stack = [1, complex(*index)], [np.inf, np.inf]
        theirs = [tmm.coh_tmm(kind, *stack, np.arccos(c), 500)["r"] for c in COSINES]
        assert ours == pytest.approx(theirs)


@pytest.mark.parametrize(
    ("metal", "wavelength", "normal"),
    [
        ("aluminium", 550, 0.915),
        ("aluminium", 820, 0.865),
        ("silver", 1000, 0.975),
        ("gold", 10_600, 0.988),
        ("gold", 700, 0.96),
        ("copper", 1000, 0.965),
    ],
)
def test_named_metals_reflect_as_handbooks_say(metal, wavelength, normal):
    index = np.sqrt(permittivity(metal, wavelength))
    assert abs((index - 1) / (index + 1)) ** 2 == pytest.approx(normal, abs=0.02)


@pytest.mark.parametrize(
    ("out", "along_e1", "along_e2"),
    [([0, 0, 1], 0.5 * 0.5, 0.9 * 0.9), ([0, 1, 0], 0.5 * 0.9, 0.9 * 0.5)],
)
def test_the_field_is_carried_from_one_plane_of_incidence_to_the_next(out, along_e1, along_e2):
    """Two folds at 45°: in one plane p stays p, and in crossed planes it becomes s."""
    mirrors = fr.Mirrors(coating=[(0, 0.7, 0.7), (45, 0.9, 0.5), (90, 1, 1)])
    legs = [np.array([leg], float) for leg in ([0, 0, 1], [1, 0, 0], out)]
    expected = {0: along_e1, 90: along_e2, 30: 0.75 * along_e1 + 0.25 * along_e2}
    for angle, passed in (expected | {None: (along_e1 + along_e2) / 2}).items():
        source = fr.Source(half_angle=10, polarization=angle)
        assert reflectance(mirrors, source.wavelength, source.polarization, *legs) == pytest.approx(
            [passed]
        )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"coating": "allumnium"}, "did you mean 'aluminium'"),
        ({"coating": 95}, "between"),
        ({"coating": [(0, 1, 1)]}, "two rows"),
        ({"coating": 0.9, "index": (1, 6)}, "keep one"),
        ({"index": (1, -6)}, "mirrors.index"),
    ],
)
def test_bad_coatings(keys, message):
    with pytest.raises(fr.InputError, match=message):
        fr.Mirrors(**keys)


@pytest.mark.parametrize(
    ("keys", "wavelength", "words"),
    [
        ({"index": [(400, 1, 5), (900, 2, 8)]}, 900, None),
        ({"index": [(400, 1, 5), (900, 2, 8)]}, 1064, "400 nm to 900 nm only.* 1064 nm"),
        ({"index": [(400, 1, 5), (900, 2, 8)]}, None, "source.wavelength is not given"),
        ({"coating": [(633, 0, 1, 1), (633, 45, 1, 1)]}, 632.8, None),
        ({"coating": [(633, 0, 1, 1), (633, 45, 1, 1)]}, None, None),
        ({"coating": [(633, 0, 1, 1), (633, 45, 1, 1)]}, 450, "633 nm only"),
        ({"coating": [(400, 0, 1, 1), (900, 0, 1, 1), (400, 45, 1, 1)]}, 800, "400 nm only"),
        ({"coating": [(0, 1, 1), (45, 1, 1)]}, 450, None),
    ],
)
def test_a_colour_outside_the_table_is_warned_of(keys, wavelength, words):
    findings = wavelength_findings(fr.Mirrors(**keys), wavelength)
    assert [bool(re.search(words, f.text)) for f in findings] == [True] * bool(words)
