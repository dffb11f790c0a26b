"""The energy balance with a metal that absorbs unevenly."""

import re
from dataclasses import replace
from functools import cache

import pytest
from real_cases import die, uncorrected

import femreflector as fr
from femreflector.correction.coating import coating_findings, solve_coated
from femreflector.formats.problem.writer import write_problem
from femreflector.problem.readings import readings


@cache
def on_metal():
    problem = die(size=None, mirrors=fr.Mirrors(index=(3.0, 3.0)))
    problem = replace(problem, source=replace(problem.source, polarization=25))
    return fr.solve(problem)


def test_the_light_is_even_after_both_mirrors_have_absorbed():
    naive, designed = (
        fr.trace(d, rays=500_000, bins=10) for d in (uncorrected(on_metal().problem), on_metal())
    )
    assert designed.misplaced < 0.002 < 0.01 < naive.misplaced
    assert designed.reflectance < 0.3


def test_the_design_keeps_its_balance_through_a_file(tmp_path):
    fr.save(on_metal(), tmp_path)
    loaded = fr.load(tmp_path)
    assert loaded.problem.mirrors == on_metal().problem.mirrors
    assert fr.trace(loaded.ideal, rays=500_000, bins=10).misplaced < 0.002


@pytest.mark.filterwarnings("error")
def test_only_a_move_that_changes_the_reflectance_asks_for_a_new_solve():
    assert not on_metal().moved(target_distance=150).warnings
    with pytest.warns(fr.DesignWarning, match="needs a new solve: the coating"):
        on_metal().moved(first_mirror_distance=90)


def test_a_narrow_table_is_warned_of_with_the_angles_that_the_shop_is_told():
    mirrors = fr.Mirrors(coating=[(43, 0.94, 0.89), (47, 0.95, 0.88)])
    with pytest.warns(fr.DesignWarning, match="holds for 43° to 47° only") as caught:
        design = fr.solve(die(size=None, mirrors=mirrors))
    said = re.search(r"at ([\d.]+)° to ([\d.]+)°", str(caught[0].message))
    angles = [angle for mirror in fr.shop_figures(design) for angle in mirror.incidence]
    low, high = min(angles), max(angles)
    assert [float(end) for end in said.groups()] == pytest.approx([low, high], abs=0.1)
    wide = fr.Mirrors(coating=[(low, 0.94, 0.89), (high, 0.95, 0.88)])
    assert not coating_findings(replace(design, problem=replace(design.problem, mirrors=wide)))


@pytest.mark.parametrize("table", ["wl,n,k\n0.4,1,5\n0.9,2,8", "wl,Rs,Rp\n400,94,89\n900,100.1,90"])
@pytest.mark.filterwarnings("ignore::femreflector.DesignWarning")
def test_a_table_and_its_reading_outlive_the_file(tmp_path, table):
    (tmp_path / "table.csv").write_text(table)
    mirrors = fr.Mirrors(coating=tmp_path / "table.csv")
    problem = replace(on_metal().problem, mirrors=mirrors)
    fr.save(replace(on_metal(), problem=problem), tmp_path)
    write_problem(problem, tmp_path / "problem.toml")
    for again in fr.load(tmp_path).problem, fr.read_problem(tmp_path / "problem.toml"):
        assert again.mirrors == mirrors
        assert "400 nm to 900 nm; " in readings(again)["coating"] == mirrors.reading


@pytest.mark.parametrize("settings", [{}, {"side": "target"}, {"mesh_size": 0.2}])
def test_the_losses_that_were_solved_for_are_those_of_the_final_rays(settings):
    mirrors = fr.Mirrors(coating=[(0, 1, 1), (35, 0.9, 0.9), (55, 0.3, 0.3), (90, 0.1, 0.1)])
    problem = replace(die(size=None, mirrors=mirrors), solver=fr.SolverSettings(**settings))
    solution = solve_coated(problem)
    x, weights = problem.aperture.quadrature(24)
    passed = problem.throughput(*problem.system.directions(solution.rays_from(x)))
    real, solved = (
        weights * problem.source.density(x) * passed,
        weights * solution.problem.source.density(x),
    )
    assert solution.converged
    assert passed.max() > 1.5 * passed.min()
    assert abs(real / real.sum() - solved / solved.sum()).sum() / 2 < problem.solver.aim / 5
