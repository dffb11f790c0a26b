"""Designs for an emitter of finite size."""

from dataclasses import replace

import numpy as np
import pytest
from real_cases import die, laser, uncorrected

import femreflector as fr
from femreflector.correction.merit import Merit, Resolution, regridded
from femreflector.correction.rays.wider_start import enlarged
from femreflector.design.design import Design
from femreflector.pipeline import design_for
from femreflector.raytrace.pattern import WantedPattern


@pytest.mark.long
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


def test_a_crease_that_is_sharper_than_the_blur_is_not_optimised(caplog):
    problem = replace(
        fr.example("fibre_built"), mirrors=fr.Mirrors(), requirements=fr.Requirements()
    )
    with caplog.at_level("INFO", logger="femreflector"):
        assert design_for(problem).faces is None
    assert "tracing" in caplog.text and "optimising" not in caplog.text


def test_an_enlarged_pattern_has_each_edge_moved_out_by_the_reach():
    ring = fr.Target(fr.Disc(20, center=(80, 10)), fr.Ring(8))
    larger = enlarged(ring, 3)
    # The corner of a square round (x, 0) reaches the ring at x = √(8² − 3²) − 3 = 4.42.
    along_a1 = 80 + 10j + np.array([0, 4.0, 4.8, 22.8, 23.2])
    assert (larger.density(along_a1) > 0.5).tolist() == [False, False, True, True, False]


def test_light_may_spill_beside_a_disc_at_no_more_cost_than_past_its_box():
    problem = die(requirements=fr.Requirements(uniformity=0.85))
    wanted = WantedPattern(problem.target)
    merit = Merit(problem, Resolution.of_rays(wanted))
    shares = regridded(wanted.cells, merit.resolution.cells)
    corners = (shares == 0) * shares.max() / 2
    kept = 1 / (1 + corners.sum())
    assert merit(kept * (shares + corners))[0] == pytest.approx(merit(kept * shares)[0], abs=0.01)


@pytest.mark.long
def test_a_wide_blur_gets_its_uniformity_from_a_start_for_an_enlarged_pattern(tmp_path):
    layout = fr.Layout(
        target_distance=60, first_mirror_distance=22, reduced_path_length=42, branch="convex"
    )
    problem = fr.Problem(
        fr.Lambertian(half_angle=40, emitter_size=(1.5, 1.2)),
        fr.Target(fr.Rectangle((15.4, 8.6), center=(0, -44))),
        layout,
        requirements=fr.Requirements(uniformity=0.88),
    )
    design = design_for(problem)
    assert design.solution.problem.target != problem.target
    fr.save(design, tmp_path / "design.npz")
    assert fr.trace(fr.load(tmp_path / "design.npz"), rays=700_000).figures.uniformity >= 0.88


def test_a_face_that_a_correction_has_moved_is_not_in_its_own_light():
    plain = uncorrected(die())
    first, second = plain.made.editable([12, 12])
    for shift in (-3.0, 3.0):
        moved = second.lengthened(lambda grid, by=shift: np.full([len(axis) for axis in grid], by))
        design = Design.of(plain.problem, plain.solution, (first, moved))
        assert not fr.obstruction(design).obstructions
