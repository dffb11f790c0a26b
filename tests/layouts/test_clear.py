import json

import numpy as np
import pytest
from exact_cases import skew_layout
from real_cases import laser, uncorrected
from scipy.spatial.distance import pdist
from traced_cases import varied

import femreflector as fr
from femreflector.layouts.clearance import mesh_gaps
from femreflector.layouts.ranking import Ranking
from femreflector.layouts.search import layout_keys

BLOCKED = fr.example("blocked")
DIODE = varied(fr.example("diode_disc"), center=(-8, 0))
OTHERS = ["center", "reduced_path_length", "branch"]


def diameter(*clouds):
    return pdist(np.vstack([cloud[:: len(cloud) // 1000 + 1] for cloud in clouds])).max()


@pytest.mark.parametrize("branch", ["convex", "concave"])
@pytest.mark.parametrize("anchor", [{}, {"second_mirror_distance": 4}])
def test_a_sketch_has_the_gaps_of_the_real_design(branch, anchor):
    target = fr.Target(fr.Disc(2, center=(-6, 5)))
    problem = fr.Problem(fr.Source(half_angle=12), target, skew_layout(branch, **anchor))
    mirrors = fr.solve(problem, mesh_size=0.34, degree=2).coarse_mirrors()
    sketch = Ranking(problem).start
    assert sketch.measures.gaps[0, :2] == pytest.approx(mesh_gaps(problem, mirrors)[:2], abs=0.25)
    cosine = (mirrors[1].normals @ problem.layout.frame[:, 2]).min()
    assert sketch.incidence[0] >= np.degrees(np.arccos(cosine)) - 2


@pytest.mark.parametrize(
    "problem",
    [
        BLOCKED,
        varied(BLOCKED, branch="convex", polar_angle=30, azimuth=40),
        varied(BLOCKED, second_mirror_distance=24),
    ],
)
def test_a_blocked_layout_becomes_clear_and_no_roomier_than_it_must(problem):
    result = fr.clear(problem)
    traced = fr.trace(result.design, rays=60_000, bins=10)
    assert traced.obstructed == 0 and traced.misplaced < 0.003
    tenth = min(diameter(mirror.points) for mirror in result.design.coarse_mirrors()) / 10
    assert tenth <= fr.clearance(result.design).smallest < 1.3 * tenth
    new, old = result.problem, problem
    assert (new.source, new.solver, new.target.outline.radius) == (old.source, old.solver, 3)
    assert (new.layout.frame == old.layout.frame).all()
    assert layout_keys(new).keys() == layout_keys(old).keys()
    json.dumps(result.to_dict(), allow_nan=False)


def test_only_the_anchor_moves_if_the_rest_is_kept():
    result = fr.clear(DIODE, clearance=0.5, keep=OTHERS)
    assert list(result.changes) == ["first_mirror_distance"]
    assert 0.5 <= result.clearance.smallest < 0.7
    assert fr.trace(result.design, rays=30_000).obstructed == 0


def test_a_clear_layout_is_left_alone():
    problem = fr.example("uniform_skew")
    result = fr.clear(problem)
    assert result.problem == problem and "no change" in str(result)


def test_the_housing_keeps_its_distance():
    problem = fr.example("uniform_backward")
    result = fr.clear(problem, clearance=1, keep_out=6)
    assert fr.clearance(result.design, keep_out=6).smallest >= 1
    assert np.linalg.norm(result.design.mirrors[0].points, axis=1).min() >= 7


def test_compact_is_smaller():
    """The layout as given is over 12 long, and no layout is smaller than the beam's 6."""
    result = fr.clear(BLOCKED, clearance=0.3, compact=True)
    first, second = result.design.coarse_mirrors()
    assert 6 < diameter(first.points, second.points, np.zeros((1, 3))) < 9
    assert result.clearance.smallest >= 0.3


def test_it_names_what_stands_in_the_way():
    """While the beam covers the axis, mirror 1 is in it."""
    with pytest.raises(fr.InputError, match=r"mirror 1 and the outgoing beam.*center out of keep"):
        fr.clear(BLOCKED, keep="Center, branch")


@pytest.mark.parametrize(
    "arguments, word",
    [
        ({"keep": ["centre"]}, "did you mean 'center'"),
        ({"keep": ["second_mirror_distance"]}, "first_mirror_distance"),
        ({"keep": 3}, "keep"),
        ({"clearance": -1}, "clearance"),
        ({"keep_out": float("inf")}, "keep_out"),
    ],
)
def test_bad_arguments(arguments, word):
    with pytest.raises(fr.InputError, match=word):
        fr.clear(BLOCKED, **arguments)


@pytest.mark.long
def test_a_cleared_design_has_the_corrections_of_a_solved_one():
    problem = laser(wavelength=None, astigmatism=2)
    cleared = fr.clear(problem).design
    plain, found = (fr.trace(d, rays=100_000) for d in (uncorrected(problem), cleared))
    assert found.divergence < 0.2 * plain.divergence
