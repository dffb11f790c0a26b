"""The solver against exact solutions, and against another program."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from exact_cases import radial_problem, skew_layout, skew_manufactured

import femreflector as fr
from femreflector.geometry.coordinates import direction, to_pairs

BRANCHES = ["convex", "concave"]
METHODS = ["newton", "alternating"]
# On 12 rings h = 0.09, so these are 0.2 h², 0.03 h³ and 0.004 h⁴.
FINEST_ERROR = {1: 1.6e-3, 2: 2.2e-5, 3: 2.7e-7}


@cache
def exact_solution(kind, branch):
    if kind == "radial":
        return fr.radial_solution(radial_problem(branch))
    return skew_manufactured(branch)


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("branch", BRANCHES)
@pytest.mark.parametrize("kind", ["radial", "manufactured"])
def test_the_map_converges_at_the_optimal_order(kind, branch, method, degree, monkeypatch):
    # The estimate takes as long as the solve, and has its own tests.
    unknown = SimpleNamespace(estimated_error=np.nan)
    monkeypatch.setattr("femreflector.studies.refinement.Diagnostics", lambda _: unknown)
    study = fr.refinement_study(
        exact_solution(kind, branch),
        degree=degree,
        levels=3,
        mesh_size=1 / 3,
        method=method,
        rays=0,
    )
    assert (study.reference, study.failures, len(study.rows)) == (kind, (), 3)
    assert study.fitted_order(degree) >= degree + 0.8, study
    assert study.fitted_order(degree, "h1_error") >= degree - 0.2, study
    assert study.rows[-1].l2_error <= FINEST_ERROR[degree], study


def spread_over(outline):
    """Inside, and on the rim."""
    return to_pairs(np.r_[outline.quadrature(24)[0], outline.boundary(101)])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("branch", BRANCHES)
def test_default_settings_give_the_radial_mirror_within_a_millionth(branch, method):
    exact = exact_solution("radial", branch)
    design, x = fr.solve(exact.problem, method=method), spread_over(exact.problem.aperture)
    beta = exact.problem.layout.reduced_path_length
    assert abs(design.rays(x).u - exact.rays(x).u).max() <= 1e-6 * beta


@pytest.mark.parametrize("branch", BRANCHES)
def test_the_methods_agree_within_a_millionth_in_a_skew_layout(branch):
    target = fr.Target(fr.Disc(2, center=(-5, 4)))
    problem = fr.Problem(fr.Lambertian(half_angle=20), target, skew_layout(branch))
    x = spread_over(problem.aperture)
    newton, alternating = (fr.solve(problem, method=method).rays(x).u for method in METHODS)
    assert abs(newton - alternating).max() <= 1e-6 * problem.layout.reduced_path_length


def sunflower(count):
    """Points of the unit disc that each stand for the same area."""
    k = np.arange(count)
    return np.sqrt((k + 0.5) / count) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * k)


@pytest.mark.parametrize("branch", BRANCHES)
def test_the_map_is_the_discrete_optimal_transport(branch):
    ot = pytest.importorskip("ot")

    def lopsided(s):
        return np.exp(1.5 * s[:, 0] - s[:, 1] + 4 * s[:, 0] * s[:, 1])

    def sloping(y):
        return np.exp(0.2 * y[:, 0] + 0.3 * y[:, 1])

    layout, outline = skew_layout(branch), fr.Ellipse((3, 2), center=(-5, 4))
    source = fr.Source(half_angle=30, profile=lopsided)
    design = fr.solve(fr.Problem(source, fr.Target(outline, sloping), layout))

    def discrete_map(count):
        x, y = np.tan(np.radians(15)) * sunflower(count), to_pairs(sunflower(count)) * (3, 2)
        s, z = direction(x), (y + outline.center) / layout.reduced_path_length
        f, g = lopsided(s) / (1 + abs(x) ** 2) ** 2, sloping(y)
        along = s @ layout.frame[:, 2:]
        across = s @ layout.frame[:, :2] @ z.T
        cost = np.log(-across + (1 - along) * (z * z).sum(1) / 2 + (1 + along) / 2)
        plan = ot.emd(f / f.sum(), g / g.sum(), -layout.sign * cost, numItermax=10**7)
        return to_pairs(x), plan @ y / plan.sum(axis=1, keepdims=True) + outline.center

    def rms(vectors):
        return np.sqrt((vectors**2).sum(axis=1).mean())

    (x, y), (fine_x, fine_y) = discrete_map(300), discrete_map(1200)
    coarse, fine = rms(design.map(x) - y), rms(design.map(fine_x) - fine_y)
    # Rounding to the nearest point of the target would leave 0.4 of their spacing.
    assert fine < 0.4 * np.sqrt(np.pi * 6 / 1200)
    assert fine < 0.6 * coarse
    # The comparison is sharp enough to tell the map from the best affine one.
    terms = np.c_[fine_x, np.ones(1200)]
    assert rms(terms @ np.linalg.lstsq(terms, fine_y)[0] - fine_y) > 4 * fine
