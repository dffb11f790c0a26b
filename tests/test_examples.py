"""Every script in examples/ runs from another folder. Pictures have their own tests."""

import json
import runpy
import sys
from pathlib import Path

import pytest
from output_cases import skip_drawing

import femreflector as fr
from femreflector.formats.problem.tables import problem_tables

SCRIPTS = sorted((Path(__file__).parent.parent / "examples").glob("*.py"))
# With no arguments, these take a minute each.
ARGUMENTS = {"gallery": ["mirror_wall"], "published_method": ["0.2", "5"]}
PAPER = {
    "paper_diode": ["diode_disc", "diode_ring"],
    "paper_uniform": [
        f"uniform_{layout}" for layout in ("forward", "backward", "folded", "folded_near", "skew")
    ],
}


def with_rays(function, rays):
    return lambda *arguments, **settings: function(*arguments, **settings | {"rays": rays})


def test_the_scripts_are_found():
    assert {script.stem for script in SCRIPTS} >= PAPER.keys()


def case(script):
    marks = [pytest.mark.long] if script.stem == "paper_uniform" else []
    return pytest.param(script, id=script.stem, marks=marks)


@pytest.mark.parametrize("script", [case(script) for script in SCRIPTS])
def test_script(script, tmp_path, monkeypatch, capsys, blank_figures):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script), *ARGUMENTS.get(script.stem, ())])
    skip_drawing(monkeypatch)
    # What the scripts trace on their own is only printed or drawn.
    for name, rays in ("trace", 50_000), ("tolerance", 1000):
        monkeypatch.setattr(fr, name, with_rays(getattr(fr, name), rays))
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out or any(tmp_path.iterdir()), "the script shows nothing"
    for name in PAPER.get(script.stem, ()):
        report = json.loads((tmp_path / "out" / name / "report.json").read_text())
        assert report["problem"] == json.loads(json.dumps(problem_tables(fr.example(name))))
        assert report["status"] == "good"
        assert report["trace"]["misplaced"] < 0.003
