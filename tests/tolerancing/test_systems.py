"""The errors of a beam and of a lens. The lens is a plate of glass, whose tolerances are known."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from output_cases import small_design

import femreflector as fr
from femreflector.systems.mounts import Motion
from femreflector.tolerancing.limits import limit
from femreflector.tolerancing.perturbed_system import PerturbedSystem

RADIUS, INDEX, THICKNESS = 2.0, 1.5, 8.0
BUDGET = fr.Budget(misplaced=0.9, pointing=1e-4, divergence=1e-4)


@cache
def plate():
    beam = fr.Beam(diameter=400 * RADIUS, aperture=2 * RADIUS)
    lens = fr.Lens(index=INDEX, coating=1, distance=10, thickness=THICKNESS)
    problem = fr.Problem(beam, fr.Target(fr.Disc(RADIUS)), fr.Layout(target_distance=40), lens=lens)
    return fr.solve(problem, mesh_size=0.5)


def test_the_limits_of_a_beam_through_a_plate():
    result = fr.tolerance(plate(), budget=BUDGET, rays=500, samples=0)
    found = {(s.part, s.motion, s.axis): s.limit for s in result.sensitivities}
    # The RMS radius of a disc is R / √2, and a wedge turns light by n − 1 times its angle.
    expected = {
        ("source", "pointing", "x"): 1e-4,
        ("source", "collimation", "edge"): 2**0.5 * 1e-4,
        ("face 2", "wedge", "y"): 1e-4 / (INDEX - 1),
        ("face 1", "form", "power"): 2**0.5 * 1e-4 * RADIUS / 2 / (INDEX - 1),
    }
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=0.04)
    # A plate that tilts as a whole turns no ray.
    assert found["lens", "tilt", "y"] > 100 * found["face 2", "wedge", "y"]
    assert {("source", "decentre", "y"), ("face 2", "thickness", "z")} < found.keys()


def test_a_steered_beam_makes_up_for_a_wedge_and_the_lens_stays_in_its_plane():
    rig = PerturbedSystem.of(
        plate(), fr.Emitter(), 500, np.array([0.9, 1e-4, 1e-4]), ("source", "lens")
    )
    errors = 1e-3 * np.eye(len(rig.motions))[rig.motions.index(("face 2", "wedge", "y"))]
    after = dict(zip(rig.motions, rig.compensated(errors), strict=True))
    assert abs(after["source", "pointing", "y"]) == pytest.approx(1e-3 * (INDEX - 1), rel=0.02)
    assert abs(after["lens", "shift", "z"]) < 1e-3


def test_compensation_never_tightens_a_limit():
    """Here the least-squares setting brings the rays nearer, and yet moves more flux."""
    design, budget = fr.solve(fr.example("uniform_skew")), np.array([0.01, 1e-3, 1e-3])
    rigs = [
        PerturbedSystem.of(design, fr.Emitter(), 2000, budget, c)
        for c in ((), ("source", "mirror2"))
    ]
    plain, adjusted = (limit(rig, Motion("mirror 1", "shift", "z"))[0] for rig in rigs)
    assert adjusted >= plain


def test_a_part_that_the_system_lacks_is_refused():
    with pytest.raises(fr.InputError, match=r"mirror2.*lens"):
        fr.tolerance(plate(), compensate="mirror2")
    with pytest.raises(fr.InputError, match=r"making.compensate.*mirror2"):
        replace(plate().problem, making=fr.Making(compensate=["mirror2"]))
    with pytest.raises(fr.InputError, match=r"making.collimation"):
        replace(fr.example("uniform_skew"), making=fr.Making(collimation=1e-3))


def test_making_is_stored_with_its_angles_in_milliradians(tmp_path):
    making = fr.Making(grade="ultra", tilt=7e-4, slope=0, compensate=[])
    design = replace(small_design(), problem=replace(small_design().problem, making=making))
    report = fr.export(design, tmp_path, trace=False)
    table = {"grade": "ultra", "tilt": 0.7, "slope": 0, "compensate": []}
    assert report["problem"]["making"] == table
    for problem in fr.load(tmp_path).problem, fr.read_problem(tmp_path / "problem.toml"):
        assert problem.making.compensate == ()
        assert np.isclose(problem.making.ranges("mm")["collimation"], 7e-4)
