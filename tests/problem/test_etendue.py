"""Requirements that étendue rules out, against its closed forms."""

import re
from dataclasses import replace

import numpy as np
import pytest
from real_cases import die

import femreflector as fr
from femreflector.problem.etendue import check_etendue


def limits_in(problem):
    with pytest.raises(fr.InputError, match="étendue") as refusal:
        fr.solve(problem)
    return [
        float(number) for number in re.findall(r"(?:than|and|most) ([\d.]+)", str(refusal.value))
    ]


def test_the_least_arrival_angle_of_a_lambertian_die():
    """Its radiance is even, so a² sin²Θ × share = π R² sin²θ."""

    def least(share):
        return np.degrees(np.arcsin(np.sin(np.radians(35)) * np.sqrt(share / (np.pi * 22**2))))

    limits = limits_in(die(requirements=fr.Requirements(arrival_angle=0.3)))
    assert limits == pytest.approx([least(0.95), least(0.65)], rel=0.01)
    check_etendue(die(requirements=fr.Requirements(arrival_angle=1.01 * least(0.65))))
    tight = fr.Requirements(arrival_angle=1.01 * least(0.65), misplaced=0.05)
    assert limits_in(die(requirements=tight))[1] == pytest.approx(least(0.9), rel=0.01)


def test_a_pattern_that_is_smaller_than_the_die_cannot_take_its_light():
    problem = die(4.0, requirements=fr.Requirements(efficiency=0.3))
    small = replace(problem, target=fr.Target(fr.Disc(1, center=(80, 10))))
    assert limits_in(small) == pytest.approx([np.pi / 4**2], rel=0.01)


def test_the_least_arrival_angle_of_a_multimode_beam():
    """In four dimensions, the share 1 − (1 + t) exp(−t) has the volume 2π² σx² σθ² t²."""
    beam = fr.Beam(diameter=4, aperture=12, m2=30, wavelength=1000)
    needs = fr.Requirements(arrival_angle=0.01)
    problem = fr.Problem(
        beam, fr.Target(fr.Disc(5)), fr.Layout(target_distance=90), requirements=needs
    )
    sigma = 1e-3 / (np.pi * 4) * np.sqrt(30**2 - 1)
    t = 4.7439  # for the share 0.95
    sine = np.sqrt(2 * np.pi**2 * sigma**2 * t**2 / (np.pi**2 * 5**2))
    assert limits_in(problem)[0] == pytest.approx(np.degrees(sine), rel=0.03)
