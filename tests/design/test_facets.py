from dataclasses import replace

import numpy as np
import pytest

import femreflector as fr
from femreflector.design.facets import through_facets
from femreflector.geometry.coordinates import to_pairs


def test_microradian_tilts_cancel_the_mean_miss_of_a_lines_facets():
    problem = fr.Problem(
        fr.Lambertian(half_angle=26),
        fr.Target(fr.Rectangle((14, 2), center=(-5, 1))),
        fr.Layout(
            polar_angle=85,
            azimuth=40,
            target_distance=100,
            reduced_path_length=100,
            first_mirror_distance=25,
            branch="concave",
        ),
    )
    design = fr.solve(problem)
    system = problem.system
    first, second = design.mirrors
    triangles = first.triangles[::101]
    true = design.rays(to_pairs(system.chart.through(first.points[triangles])))
    assert first.points[triangles] == pytest.approx(true.first, abs=1e-9)
    assert second.points[triangles] == pytest.approx(true.second, abs=1e-8)

    tilted = replace(
        true, first_normal=first.normals[triangles], second_normal=second.normals[triangles]
    )
    assert abs(tilted.first_normal - true.first_normal).max() <= 10e-6
    assert abs(tilted.second_normal - true.second_normal).max() <= 10e-6

    # The middles of the sides give the exact mean of a quadratic error.
    x = system.chart.through((true.first + np.roll(true.first, 1, axis=1)) / 2)
    designed = design.rays(to_pairs(x))

    def mean_miss(corners):
        hits, outgoing = through_facets(system, corners, x)[-1]
        landings = (hits + designed.w[..., None] * outgoing) @ problem.layout.frame[:, :2]
        return np.linalg.norm((landings - designed.y).mean(axis=1), axis=1).mean()

    assert mean_miss(tilted) < mean_miss(true) / 2
