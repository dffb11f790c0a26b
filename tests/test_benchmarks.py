"""The benchmarks' measure of misplaced flux, and their harness. Nothing here is timed."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from exact_cases import skew_conic

import femreflector as fr

FOLDER = Path(__file__).parent.parent / "benchmarks"


@pytest.fixture
def misplaced(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    from binning import misplaced

    return misplaced


@pytest.mark.parametrize("side", ["source", "target"])
def test_a_nearly_exact_map_misplaces_next_to_nothing(side, misplaced):
    design = fr.solve(skew_conic().problem, mesh_size=1 / 8, side=side)
    assert misplaced(design.problem, design.map_field, side, 50_000) < 3e-5


def test_a_disc_that_is_too_large_misplaces_the_share_outside(misplaced):
    design = fr.solve(skew_conic().problem, mesh_size=1 / 8)
    field, centre = design.map_field, (-5 + 4j) / 15
    field = replace(field, values=centre + 1.5 * (field.values - centre))
    # The larger disc covers the whole box evenly, so each bin gets the same share.
    each, wanted = (4 / 50) ** 2 / (np.pi * 3**2), design.problem.target.wanted()
    expected = (abs(each - wanted).sum() + 1 - 2500 * each) / 2
    assert misplaced(design.problem, field, "source", 50_000) == pytest.approx(expected, abs=5e-5)


@pytest.mark.filterwarnings("ignore::femreflector.errors.DesignWarning")
def test_the_baseline_converges_to_the_exact_map_at_second_order(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    from baselines import published_steps

    exact, errors = skew_conic(), []
    for nodes in (127, 469):
        field = published_steps(exact.problem, nodes, alpha=0.01)[-1].map_field
        assert (field.degree, len(field.values)) == (1, nodes)
        errors.append(abs(field.values - exact.exact_map.jet(field.mesh.points)[0]).mean())
    assert np.log2(errors[0] / errors[1]) >= 1.8


def test_one_measure_prints_one_row():
    pytest.importorskip("ot")
    command = [sys.executable, FOLDER / "run.py", "--small", "pot"]
    lines = subprocess.run(command, capture_output=True, check=True, text=True).stdout.splitlines()
    head, rule, row = (line for line in lines if line.startswith("|"))
    assert head.count("|") == rule.count("|") == row.count("|")
    assert "400 points" in row
