import json

import numpy as np
import pytest
from scipy.optimize import minimize
from traced_cases import plate, solved, triangle

import femreflector as fr
from femreflector.geometry.distances import Tubes, least_distance

HALF_ANGLE = np.radians(11.421186275)


def test_bodies_at_known_distances():
    """The beam is the cylinder of radius 2 about (−10, 0), along e3."""
    bodies = plate((-10, 7, 40), 1), plate((3, 0, 5), 1)
    gaps = fr.clearance(solved("uniform_forward"), bodies=bodies).gaps
    assert gaps == pytest.approx(
        {
            "mirror1_leg3": 7 - 2 - 1,
            "mirror2_leg1": 2 * np.cos(HALF_ANGLE) - 5 * np.sin(HALF_ANGLE),
            "mirrors": np.hypot(np.hypot(13, 7) - 2, 35),
        },
        abs=0.004,
    )


def test_the_middle_of_a_long_edge_and_of_a_large_face():
    edge = triangle((-5, -80, 90), (-5, 120, 90), (70, 0, 90))
    face = triangle((-50, -50, -0.5), (90, -50, -0.5), (0, 70, -0.5))
    gaps = fr.clearance(solved("uniform_forward"), bodies=(edge, face)).gaps
    assert (gaps["mirror1_leg3"], gaps["mirror2_leg1"]) == pytest.approx((3, 0.5), abs=0.01)


def test_the_keep_out_sphere():
    design = solved("uniform_backward")  # the beam passes 10 − 2 from the source
    assert "source_leg3" not in fr.clearance(design).gaps
    assert fr.clearance(design, keep_out=3).gaps["source_leg3"] == pytest.approx(5, abs=0.002)
    result = fr.clearance(design, keep_out=9)
    assert result.smallest < -1 and "the source and" in str(result)
    json.dumps(result.to_dict(), allow_nan=False)
    with pytest.raises(fr.InputError, match="keep_out"):
        fr.clearance(design, keep_out=-1)


def test_an_overlap_is_minus_the_move_that_ends_it():
    bodies = plate((-7.5, 0, 40), 1), plate((30, 0, 5), 1)
    result = fr.clearance(solved("uniform_forward"), bodies=bodies)
    assert (result.tightest, result.smallest) == ("mirror1_leg3", pytest.approx(-0.5, abs=0.01))
    assert fr.clearance(solved("blocked")).smallest < 0


@pytest.mark.parametrize("seed", range(12))
def test_a_triangle_and_a_tube_against_an_optimiser(seed):
    random = np.random.default_rng(seed)
    face, start = random.normal(size=(2, 3, 3)) + np.array([0, 1.5])[:, None, None]
    step, corners = 3 * random.normal(size=3), np.array([[0, 1, 2]])

    def square(v):
        return np.sum((v[:3] @ face - v[3:6] @ start - v[6] * step) ** 2)

    sums = {"type": "eq", "fun": lambda v: [v[:3].sum() - 1, v[3:6].sum() - 1]}
    best = minimize(square, np.full(7, 1 / 3), bounds=[(0, 1)] * 7, constraints=sums, tol=1e-13)
    distance = least_distance(Tubes(face, face, corners), Tubes(start, start + step, corners))
    assert distance == pytest.approx(best.fun**0.5, abs=0.005)


def test_a_lens_has_faces_and_the_same_keys():
    lens = fr.Lens(index=1.5, coating=1, distance=20, thickness=10)
    problem = fr.Problem(
        fr.Source(half_angle=8), fr.Target(fr.Disc(3)), fr.Layout(target_distance=50), lens=lens
    )
    found = fr.clearance(fr.solve(problem))
    assert list(found.gaps) == ["mirror2_leg1", "mirror1_leg3", "mirrors"]
    assert "face" in str(found)
    assert "mirror" not in str(found) + found.to_dict()["between"]
