"""Mirrors that cancel their own diffraction. The wave that judges them is tested in waves/."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from output_cases import skip_drawing
from real_cases import laser, uncorrected
from scipy.spatial.transform import Rotation

import femreflector as fr
from femreflector.geometry.bins import misplaced_share
from femreflector.raytrace.figures import in_bins
from femreflector.systems.mounts import Motion
from femreflector.tolerancing import tolerances
from femreflector.tolerancing.limits import limit
from femreflector.tolerancing.perturbed_system import PerturbedSystem


@cache
def corrected():
    with warnings.catch_warnings(action="error"):
        return fr.solve(laser())


@pytest.mark.long
def test_the_corrected_beam_is_flat_and_collimated():
    before, after = (fr.delivered(design) for design in (uncorrected(laser()), corrected()))
    assert before.model == after.model == "waves"
    assert after.misplaced < 0.04 < 0.1 < before.misplaced
    assert after.ripple < 0.04 < 0.1 < before.ripple
    assert after.wavefront < 0.03
    assert after.wave.arrived > 0.99


def test_the_corrected_faces_are_stored_and_exported(tmp_path, monkeypatch):
    skip_drawing(monkeypatch)
    fr.save(corrected(), tmp_path / "laser.npz")
    design, x = fr.load(tmp_path / "laser.npz"), np.array([0.02 - 0.01j])
    assert np.array_equal(design.faces[0].at(x), corrected().faces[0].at(x))
    report = fr.export(design, tmp_path / "out", "zemax", trace=False)
    assert (report["status"], report["warnings"]) == ("good", [])
    exported = report["exports"]["zemax"]["delivered"]
    assert exported["model"] == "waves"
    assert exported["misplaced"] == pytest.approx(report["delivered"]["misplaced"], abs=0.002)
    assert "field.npz" in report["files"]


def test_a_tolerance_moves_about_as_much_of_the_wave_as_its_budget():
    design, budget = corrected(), np.array([0.01, 0.1, 0.1])
    rig = PerturbedSystem.of(design, fr.Emitter(), tolerances.RAYS, budget, ())
    tilt = limit(rig, Motion("mirror 2", "tilt", "x"))[0]
    (first, second), frame = design.mirrors, fr.shop_figures(design)[1].frame
    turn = Rotation.from_rotvec(tilt * frame.axes[0]).as_matrix().T
    points = (second.points - frame.origin) @ turn + frame.origin
    tilted = first, fr.Mirror(points, second.normals @ turn, second.triangles)
    before, after = (fr.propagate(design, mirrors=each).cells for each in (None, tilted))
    assert 0.01 / 3 < misplaced_share(in_bins(after - before, 50)) < 0.011


def test_the_gradient_of_the_matching_is_that_of_its_cost(monkeypatch):
    class Checked(Exception):
        pass

    def check(search, start, *_):
        random = np.random.default_rng(0)
        here, gradient = 0.05 * random.normal(size=start.size), search(start)[1]
        for part in np.s_[: search.one.size], np.s_[search.one.size :]:
            step = np.zeros_like(start)
            step[part] = 0.05 * gradient[part] / np.linalg.norm(gradient[part])
            rise = search(here + step)[0] - search(here - step)[0]
            assert rise == pytest.approx(2 * step @ search(here)[1], rel=0.03)
        raise Checked

    monkeypatch.setattr("femreflector.correction.matching.minimise", check)
    with pytest.raises(Checked):
        fr.solve(laser())


def test_moving_corrected_faces_asks_for_a_new_solve():
    with pytest.warns(fr.DesignWarning, match="needs a new solve"):
        moved = corrected().moved(first_mirror_distance=70)
    assert moved.faces is None and "needs a new solve" in moved.warnings[-1]


def test_an_uncorrected_laser_is_told_how_large_its_pattern_must_be(tmp_path):
    design = uncorrected(laser())
    design = replace(design, problem=replace(laser(), requirements=fr.Requirements(misplaced=0.02)))
    with pytest.warns(fr.DesignWarning, match=r"diffraction.*times as large"):
        assert fr.export(design, tmp_path, trace=False)["status"] == "unfit"
