"""Mirror 1 here is a paraboloid and mirror 2 a flat, whose tolerances are known."""

import json
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache
from multiprocessing import get_context

import numpy as np
import pytest

import femreflector as fr
from femreflector.tolerancing.perturbed_system import PerturbedSystem
from femreflector.tolerancing.tolerances import Budget

FOCAL, HALF_ANGLE = 20, 2
RADIUS = FOCAL * np.radians(HALF_ANGLE)
POINTING = Budget(misplaced=0.9, pointing=1e-4, divergence=0.1)
QUICK = {"budget": POINTING, "rays": 1000}


@cache
def design():
    """A periscope: the light runs along e3, then 10 along −e1, then along e3 again."""
    layout = fr.Layout(
        target_distance=40, reduced_path_length=10, first_mirror_distance=FOCAL, branch="concave"
    )
    target = fr.Target(fr.Disc(RADIUS, center=(-10, 0)))
    return fr.solve(fr.Problem(fr.Source(half_angle=HALF_ANGLE), target, layout), mesh_size=0.34)


@cache
def result():
    return fr.tolerance(design(), samples=20, **QUICK)


def test_limits_of_pointing():
    limits = {(s.part, s.motion, s.axis): s for s in result().sensitivities}
    # A tilt in the plane of the fold turns the beam twice as far, and one across it by 2 cos 45°.
    expected = {
        ("source", "shift", "x"): FOCAL,
        ("source", "shift", "y"): FOCAL,
        ("mirror 1", "shift", "y"): FOCAL,
        ("mirror 1", "tilt", "y"): 1 / 2,
        ("mirror 2", "tilt", "y"): 1 / 2,
        ("mirror 2", "tilt", "x"): 2**-0.5,
    }
    for key, per_radian in expected.items():
        assert limits[key].limited_by == "pointing"
        assert limits[key].pointing == pytest.approx(1 / per_radian, rel=0.02)
        assert 0.95 < limits[key].limit / (1e-4 * per_radian) < 1.02
    assert limits["mirror 2", "shift", "y"].limit > 20 * limits["mirror 1", "shift", "y"].limit
    assert "mirror 2 tilt" in str(result())
    json.dumps(result().to_dict(), allow_nan=False)


def test_the_flux_that_a_moved_beam_misplaces_and_the_divergence_of_a_defocus():
    rig = PerturbedSystem(
        design().problem, design().mirrors, design().made.frames, fr.Emitter(), 50_000
    )
    one = np.eye(len(rig.motions))
    # Mirror 2 is 20 from the target plane. Two discs d apart differ by a crescent of area 2 R d.
    moved = rig.added(1e-4 * one[rig.motions.index(("mirror 2", "tilt", "y"))])[0]
    assert moved == pytest.approx(2 * RADIUS * (2e-4 * 20) / (np.pi * RADIUS**2), rel=0.12)
    spread = rig.added(0.1 * one[rig.motions.index(("source", "shift", "z"))])[2]
    assert spread == pytest.approx(0.1 * RADIUS / FOCAL**2 / 2**0.5, rel=0.03)


def test_errors_of_form_and_slope_spread_the_beam():
    """Across the fold, a slope turns a ray by 2 cos 45° times itself, and within it by 2."""
    rig = PerturbedSystem(
        design().problem, design().mirrors, design().made.frames, fr.Emitter(), 20_000
    )
    one = 1e-5 * np.eye(len(rig.motions))
    ripple = rig.added(one[rig.motions.index(("mirror 2", "slope", "ripple"))])[2]
    assert ripple == pytest.approx(1e-5 * np.sqrt((4 + 2) / 2), rel=0.05)
    # The face is √2 R long within the fold, so both ways the rim's ray turns by 2 √2 × 1e-5 / R.
    for shape, share in ("power", 1), ("astigmatism", 1 / 2):
        spread = rig.added(one[rig.motions.index(("mirror 2", "form", shape))])[2]
        assert spread == pytest.approx(share * 2e-5 / RADIUS, rel=0.03)


def test_a_tilted_or_clocked_gaussian_moves_its_flux():
    """A Gaussian that moves by δ differs from itself by δ / (σ √2π)."""
    diode = fr.LaserDiode(half_angle=HALF_ANGLE, divergence=(2, 1.5))
    problem = replace(design().problem, source=diode)
    rig = PerturbedSystem(problem, design().mirrors, design().made.frames, fr.Emitter(), 50_000)
    one, sigmas = np.eye(len(rig.motions)), np.radians([2, 1.5]) / 4
    for axis, sigma in zip("yx", sigmas, strict=True):
        moved = rig.added(1e-4 * one[rig.motions.index(("source", "tilt", axis))])[0]
        assert moved == pytest.approx(1e-4 / sigma / np.sqrt(2 * np.pi), rel=0.04)
    clocked = rig.added(0.01 * one[rig.motions.index(("source", "tilt", "z"))])[0]
    assert clocked == pytest.approx(0.01 * (4 / 3 - 3 / 4) / np.pi, rel=0.05)


@pytest.mark.parametrize(
    ("part", "name", "travel"),
    [("source", "source shift x", 1e-2), ("mirror2", "mirror 2 tilt y", 1e-2 / FOCAL / 2)],
)
def test_a_compensator_follows_a_shift_of_the_source(part, name, travel):
    rig = PerturbedSystem(
        design().problem, design().mirrors, design().made.frames, fr.Emitter(), 1000
    )
    rig = replace(rig, budget=np.array([0.9, 1e-4, 0.1]), compensate=(part,))
    errors = 1e-2 * np.eye(len(rig.motions))[0]
    after = rig.compensated(errors)
    moves = dict(zip(map(" ".join, rig.motions), abs(after - errors), strict=True))
    assert moves[name] == pytest.approx(travel, rel=0.01)
    assert rig.added(after)[1] < rig.added(errors)[1] / 100


def test_compensation_raises_the_yield_and_reports_its_travel():
    """Each mirror's tilt turns the beam by 2 mrad at most, and mirror 2 must undo both."""
    found = fr.tolerance(design(), shift=0, tilt=1e-3, compensate="mirror 2", samples=20, **QUICK)
    assert found.passed == 1
    assert 1e-3 < found.travel["mirror 2 tilt y"] < 2e-3
    assert "shift ±0 mm, tilt ±1 mrad, form ±0 mm" in str(found)


def test_the_yield_of_known_tilts():
    """Each mirror's two tilts add 2 and √2 times themselves to the pointing."""
    tilts = np.random.default_rng(5).uniform(-5e-5, 5e-5, (4, 100_000))
    expected = (np.hypot(2 * tilts[:2].sum(0), 2**0.5 * tilts[2:].sum(0)) < 1e-4).mean()
    tilted = fr.tolerance(design(), shift=0, tilt=5e-5, samples=300, **QUICK)
    assert tilted.passed == pytest.approx(expected, abs=3 * tilted.passed_error)
    assert 0.3 < expected < 0.8


def test_the_seed_decides_and_not_the_executor():
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        pooled = fr.tolerance(design(), samples=20, executor=pool, **QUICK)
    assert pooled.to_dict() == result().to_dict()
    other = fr.tolerance(design(), samples=20, seed=1, **QUICK)
    assert not np.allclose(other.added, result().added)


@pytest.mark.parametrize(
    "arguments",
    [
        {"budget": 0.01},
        {"samples": -1},
        {"shift": 100},
        {"tilt": -1},
        {"executor": 4},
        {"seed": "a"},
        {"compensate": "mirror1"},
        {"form": -1},
    ],
)
def test_bad_arguments(arguments):
    with pytest.raises(fr.InputError, match=next(iter(arguments))):
        fr.tolerance(design(), **arguments)
