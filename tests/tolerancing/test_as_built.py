"""The built system, against plain traces of moved meshes; and what it does to the verdict."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import femreflector as fr
from femreflector.delivery.ray_model import from_trace
from femreflector.geometry.bins import histogram, misplaced_share
from femreflector.raytrace.sequential import SequentialTracer
from femreflector.report.record import Record
from femreflector.report.robustness import add_robustness
from femreflector.tolerancing.monte_carlo import MonteCarlo

RAYS = 32_000  # the aligned light has their noise too
SHIFT, TILT = 0.05, 0.03


@cache
def solved():
    return fr.solve(fr.example("uniform_skew"), mesh_size=0.2)


@cache
def aligned(rays=200_000):
    design = solved()
    return design, from_trace(design, fr.trace(design, rays=rays))


def stated(**tables):
    design, light = aligned()
    return replace(design, problem=replace(design.problem, **tables)), light


def moved(mesh, frame, shift, tilt):
    turn = Rotation.from_rotvec(tilt @ frame.axes)
    points = turn.apply(mesh.points - frame.origin) + frame.origin + shift @ frame.axes
    return fr.Mirror(points, turn.apply(mesh.normals), mesh.triangles)


def test_against_a_plain_monte_carlo_of_moved_meshes():
    design, light = aligned(RAYS)
    making = fr.Making(shift=SHIFT, tilt=TILT, form=0, slope=0, compensate=[])
    shop, target, found = MonteCarlo(design, light, making), design.problem.target, []
    # The source shines past mirror 1, and what misses that mirror is not caught.
    wide = replace(design.problem, source=fr.Source(half_angle=12.5))
    # The source's shift, each mirror's shift and tilt; a uniform source's tilt does nothing.
    sizes = np.array([SHIFT, SHIFT, TILT, SHIFT, TILT])[:, None]
    draws = sizes * np.random.default_rng(1).uniform(-1, 1, (30, 5, 3))
    for offset, *errors in draws:
        parts = zip(design.made.coarse, design.made.frames, errors[::2], errors[1::2], strict=True)
        tracer = SequentialTracer.of(wide, [moved(*part) for part in parts])
        rays = tracer.follow(0, RAYS, fr.Emitter(offset=offset))
        caught, y = np.isfinite(rays.legs[0].lengths), tracer.arrivals(rays)[0]
        shares = histogram(target.outline.box, 50, y, rays.flux) / rays.flux[caught].sum()
        found.append(misplaced_share(shares - target.wanted()))
    each = shop.linear_model.figures(np.pad(draws.reshape(-1, 15), ((0, 0), (0, 9)))).misplaced
    assert each == pytest.approx(found, rel=0.15, abs=0.02)
    assert shop.worst.misplaced == pytest.approx(np.quantile(found, 0.9), rel=0.15)
    assert np.quantile(found, 0.9) > 5 * light.misplaced  # so the errors are what is compared
    assert shop.costs[0]["motion"] == "tilt"
    adjusted = MonteCarlo(design, light, replace(making, compensate=None), effort=0.2)
    assert adjusted.worst.misplaced < shop.worst.misplaced / 2


def standing(**tables):
    add_robustness(record := Record.resumed({}, set()), *stated(**tables), effort=0.1)
    record.judge()
    return record.json


def test_it_counts_only_where_making_is_stated():
    grades = (MonteCarlo(*aligned(), fr.Making(grade=each), 0.1) for each in ("precision", "ultra"))
    between_grades = np.mean([shop.worst.uniformity for shop in grades])
    needs = fr.Requirements(uniformity=between_grades)
    shown = standing(requirements=needs)
    assert shown["status"] == "good"
    assert shown["spread"] is None
    assert shown["as_built"]["uniformity"] < between_grades
    judged = standing(requirements=needs, making=fr.Making())
    assert judged["status"] == "unfit"
    assert 'making.grade = "ultra" would do' in judged["failures"][0]
    perfect = standing(requirements=needs, making=fr.Making(shift=0, tilt=0, form=0, slope=0))
    assert perfect["status"] == "good"
    assert perfect["as_built"]["passed"] == 1
    assert perfect["as_built"]["misplaced"] == pytest.approx(aligned()[1].misplaced)


def test_a_grade_gives_the_ranges_and_the_requirements_the_budget(monkeypatch):
    design, light = stated(requirements=fr.Requirements(misplaced=0.1))
    monkeypatch.setattr("femreflector.tolerancing.tolerances.delivered", lambda design: light)
    found = fr.tolerance(design, grade="ultra", compensate=[], rays=300, samples=0)
    assert {s.spread for s in found.sensitivities} == {2e-3, 5e-5, 1.5e-4, 2e-5}
    assert found.budget.misplaced == pytest.approx(0.1, rel=0.15)
    assert found.budget.pointing == 5e-3
    assert "ultra grade are tight enough" in str(found)
