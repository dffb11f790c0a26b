"""What requirements.efficiency steers."""

from dataclasses import replace

import numpy as np
import pytest
from real_cases import die, laser, uncorrected

import femreflector as fr
from femreflector.correction.aperture import for_efficiency
from femreflector.correction.rays.correction import for_rays
from femreflector.pipeline import design_for

ROUGH = fr.SolverSettings(tolerance=0.03)


def diode(efficiency, half_angle=None, **parts):
    problem = laser(fr.Disc(8, (70, 15)), wavelength=None, divergence=9, half_angle=half_angle)
    return replace(problem, requirements=fr.Requirements(efficiency=efficiency), **parts)


def caught(problem):
    """Of a round Gaussian on a screen."""
    widths = np.tan(np.radians(problem.source.half_angle[0])) / np.tan(np.radians(4.5))
    return 1 - np.exp(-2 * widths**2)


def test_only_an_aperture_that_was_left_out_is_widened_and_only_as_needed():
    assert caught(diode(0.995)) < 0.99 < 0.995 < caught(for_efficiency(diode(0.995))) < 0.999
    for problem in (diode(0.9), diode(0.995, half_angle=diode(0.9).source.half_angle[0])):
        assert for_efficiency(problem) is problem


def test_the_aperture_makes_up_for_what_the_coating_takes():
    design = design_for(diode(0.805, mirrors=fr.Mirrors(coating=0.9), solver=ROUGH))
    assert 0.805 < 0.81 * caught(design.problem) < 0.81


@pytest.mark.long
def test_the_faces_spill_no_more_than_the_efficiency_allows():
    in_cone = np.sin(np.radians(35)) ** 2
    plain = uncorrected(
        die(2, requirements=fr.Requirements(efficiency=0.95 * in_cone), solver=ROUGH)
    )
    before, after = (fr.trace(each, rays=50_000) for each in (plain, for_rays(plain)))
    assert before.on_target < 0.9 < 0.95 < after.caught * after.on_target
