"""A coherent source whose waist is no point."""

from dataclasses import replace

import numpy as np
import pytest
from real_cases import laser

import femreflector as fr

PARALLEL = fr.LaserDiode(divergence=0.1, wavelength=10_600)
SQUARE = fr.Target(fr.Rectangle(20))


@pytest.mark.parametrize("layout", [{"first_mirror_distance": 100}, {"envelope": (90, 200, 200)}])
@pytest.mark.parametrize("call", [fr.solve, fr.clear])
def test_a_search_passes_the_refusal_on(call, layout):
    # The waist is 2 λ / (π tan 0.05°) wide.
    with pytest.raises(fr.InputError, match=r'waist 7\.73 mm wide.*profile = "beam"'):
        call(fr.Problem(PARALLEL, SQUARE, fr.Layout(target_distance=150, **layout)))


@pytest.mark.parametrize("anchor", [(80, None), (None, 150)])
def test_either_axis_can_be_too_narrow_under_either_anchor(anchor):
    problem = laser(divergence=(3, 1), half_angle=(2.5, 0.8))
    with pytest.raises(fr.InputError, match="no point"):
        fr.solve(replace(problem, layout=problem.layout.with_anchor(*anchor)), mesh_size=0.34)


def gaussian(s):
    return np.exp(-2 * (s[..., 0] ** 2 + s[..., 1] ** 2) / 0.01**2)


@pytest.mark.parametrize(
    "source",
    [
        fr.LaserDiode(divergence=np.degrees(0.02), wavelength=1000),
        fr.Source(half_angle=2, profile=gaussian, wavelength=1000, coherent=True),
    ],
)
def test_the_limit_is_five_rayleigh_lengths(source):
    rayleigh = 1e-4 / (np.pi * 0.01**2)  # in centimetres
    source.check_distance(5.1 * rayleigh, "cm")
    replace(source, coherent=False).check_distance(rayleigh, "cm")
    with pytest.raises(fr.InputError, match="no point"):
        source.check_distance(4.9 * rayleigh, "cm")
