from dataclasses import replace

import numpy as np
import pytest

import femreflector as fr
from femreflector.correction.tool import rounded
from femreflector.design.face import Face
from femreflector.geometry.splines import Axis, Spline, grid_points
from femreflector.systems.charts import Parallel
from femreflector.systems.interfaces import Interface


def test_a_groove_is_rounded_and_its_flanks_stay():
    """An arc of radius 2 meets flanks of slope 0.05 at 0.1 from the groove."""
    axes = Axis.on(np.linspace(-1.3, 1.3, 81), 5), Axis.on(np.linspace(-1.3, 1.3, 7), 5)
    grid = [axis.cuts(3) for axis in axes]
    groove = Spline.through(axes, grid, 0.05 * np.hypot(grid_points(grid).real, 0.02))
    face = rounded(
        Face(groove, fr.Rectangle(2), Interface(Parallel(np.eye(3)), True)),
        2,
        lambda y: np.ones(y.shape),
    )
    across = np.linspace(-1, 1, 401) + 0.3j
    assert 0.4 < face.spline(across, (2, 0)).max() <= 0.5 < groove(across, (2, 0)).max() / 4
    flank = across[across.real > 0.25]
    assert face.spline(flank, (1, 0)) == pytest.approx(0.05, abs=0.001)


def test_a_curled_rim_is_eased_and_the_cost_is_delivered():
    problem = fr.example("diode_disc")
    design = fr.solve(replace(problem, mirrors=fr.Mirrors(smallest_radius=0.1)))
    assert 0.1 <= fr.shop_figures(design)[1].smallest_concave_radius < 0.2
    traced = fr.trace(design, rays=100_000, bins=20)
    # The faces are right for brighter wings, so the pattern lacks what those wings would have had.
    x, areas = problem.aperture.quadrature(64)
    stated, eased = (areas * each.source.density(x) for each in (problem, design.solved))
    lacking = abs(stated / stated.sum() - eased / eased.sum()).sum() / 2
    assert lacking / 2 < traced.misplaced < lacking + traced.noise + problem.solver.aim
    assert traced.stray < 1e-4
