"""Designs for an emitter of finite size."""

from dataclasses import replace

import numpy as np
import pytest
from real_cases import die, laser, uncorrected

import femreflector as fr
from femreflector.pipeline import design_for


def test_a_required_uniformity_costs_less_light_than_a_plain_enlargement():
    problem = die(requirements=fr.Requirements(uniformity=0.85))
    design = design_for(problem)
    light, point = (fr.trace(each, rays=700_000) for each in (design, uncorrected(die())))
    assert point.figures.uniformity < 0.75 < 0.85 <= light.figures.uniformity
    assert light.figures.peak < 0.27 and light.tilt < 1.1 * point.tilt
    axial, _ = design.faces[0].at(np.zeros(1, complex))
    assert axial[0] == pytest.approx([0, 0, 25], abs=1e-4)

    # This plain disc is still too uneven, and a larger one would keep still less light.
    larger = fr.Target(fr.Disc(22.8, center=(80, 10)))
    mirrors = fr.solve(replace(problem.ideal, target=larger)).mirrors
    plain = fr.trace(uncorrected(die()), mirrors=mirrors, rays=300_000)
    assert plain.figures.uniformity < 0.85
    assert plain.on_target < light.on_target


@pytest.mark.long
def test_a_margin_on_mirror_2_brings_light_back_on_the_convex_branch():
    problem = die(branch="convex")
    point, best = (fr.trace(d, rays=300_000) for d in (uncorrected(problem), design_for(problem)))
    assert best.misplaced < 0.8 * point.misplaced


@pytest.mark.long
def test_astigmatism_is_taken_out_of_mirror_1():
    problem = laser(wavelength=None, astigmatism=2)
    point, best = (fr.trace(d, rays=300_000) for d in (uncorrected(problem), design_for(problem)))
    assert best.divergence < 0.2 * point.divergence
    assert best.misplaced < 0.5 * point.misplaced


def test_a_tiny_emitter_keeps_the_points_design():
    assert design_for(die(size=0.001)).faces is None
