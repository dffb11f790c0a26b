"""Each public name explains itself: its docstring, its example and its repr."""

import doctest
import inspect
import re
import runpy
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
from output_cases import small_design

import femreflector as fr


@pytest.mark.parametrize("name", sorted(set(fr.__all__) - {"InputError", "DesignWarning"}))
def test_the_docstring_lists_every_parameter(name):
    public = getattr(fr, name)
    texts = [kind.__doc__ for kind in getattr(public, "__mro__", [public])]
    heads = re.findall(r"(?m)^ *\*{0,2}(\w+(?:, \w+)*)(?: : .*)?$", "\n".join(filter(None, texts)))
    assert set(inspect.signature(public).parameters) <= set(", ".join(heads).split(", "))
    if inspect.isfunction(public) and inspect.signature(public).return_annotation is not None:
        assert "Returns" in heads


@pytest.mark.parametrize("name", [n for n in fr.__all__ if ">>>" in getattr(fr, n).__doc__])
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(
        getattr(fr, name).__doc__, {"fr": fr}, name, None, 0
    )
    assert doctest.DocTestRunner().run(example).failed == 0


def test_the_help_of_solve_lists_the_settings():
    assert all(setting.name in fr.solve.__doc__ for setting in fields(fr.SolverSettings))


def test_a_repr_is_a_few_lines():
    design, turns = small_design(), np.linspace(0, 6, 5000)
    mesh = fr.read_mesh(Path(__file__).parents[1] / "meshes" / "graded.msh")
    outline = fr.Polygon(np.c_[np.cos(turns), np.sin(turns)], center=(-9, 3))
    target = fr.Target(outline, fr.Pixels(np.ones((30, 30))))
    problem = replace(design.problem, target=target, solver=fr.SolverSettings(mesh=mesh))
    results = [
        replace(design, problem=problem),
        design.mirrors,
        design.rays(np.zeros((100, 2))),
        fr.trace(design, rays=1000),
        fr.shop_figures(design)[0],
        fr.tolerance(design, rays=200, samples=0),
        fr.clear(design.problem, clearance=0.01),
        fr.refinement_study(design.problem, degree=1, levels=2, rays=0),
    ]
    assert max(len(repr(result)) for result in results) < 1500


def test_the_api_reference_is_current():
    script = runpy.run_path(Path(__file__).parents[1] / "docs" / "make_api.py")
    assert script["PAGE"].read_text("utf-8") == script["page"](), "run python docs/make_api.py"
