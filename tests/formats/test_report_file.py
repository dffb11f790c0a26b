import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from output_cases import skip_drawing, small_design

import femreflector as fr
from femreflector.formats.report_file import read_report, write_report
from femreflector.report import light_analyses, output
from femreflector.report.options import OutputOptions
from femreflector.report.record import messages
from femreflector.report.sections import accuracy_findings


def test_the_file_is_strict_json(tmp_path):
    write_report(
        {"a": [np.nan, np.float32(0.5)], "b": {"c": -np.inf, "d": np.eye(2), "é": ()}}, tmp_path
    )
    read = json.loads((tmp_path / "report.json").read_text("ascii"), parse_constant=pytest.fail)
    assert read == {"a": [None, 0.5], "b": {"c": None, "d": [[1, 0], [0, 1]], "é": []}}


@pytest.mark.parametrize("text", ["", "[]", '{"files": {}}', '{"program": "femreflector", "fi'])
def test_other_files_are_not_taken_for_a_report(tmp_path, text):
    (tmp_path / "report.json").write_text(text)
    assert read_report(tmp_path) is None


def judged(misplaced, noise=0.0, **solver):
    problem = replace(fr.example("uniform_skew"), solver=fr.SolverSettings(**solver))
    trace = SimpleNamespace(misplaced=misplaced, noise=noise, stray=0)
    return messages(accuracy_findings(problem, trace))


@pytest.mark.parametrize(
    ("misplaced", "noise", "solver", "expected"),
    [
        (0.0019, 0, {}, None),
        (0.0021, 0, {}, "warnings"),
        (0.0099, 0, {}, "warnings"),
        (0.0101, 0, {}, "failures"),
        (np.nan, 0, {}, "failures"),
        (0.05, 0.05, {}, None),
        (0.0011, 0, {"tolerance": 0.001}, "failures"),
        (0.0011, 0.0005, {"tolerance": 0.001}, None),
        (0.04, 0, {"tolerance": 0.05}, None),
        (0.04, 0, {"tolerance": 0.001, "mesh_size": 0.2}, "warnings"),
    ],
)
def test_the_rules_of_the_tolerance(misplaced, noise, solver, expected):
    part = judged(misplaced, noise, **solver)
    assert [kind for kind in ("failures", "warnings") if part[kind]] == [expected] * bool(expected)


def test_a_weaker_trace_does_not_clear_a_failure(tmp_path, monkeypatch):
    skip_drawing(monkeypatch)
    design, trace = small_design(), light_analyses.trace
    design = replace(design, problem=replace(design.problem, solver=fr.SolverSettings()))

    def failures(misplaced, noise=0.0, **settings):
        found = {"misplaced": misplaced, "noise": noise}
        monkeypatch.setattr(
            light_analyses, "trace", lambda *a, **k: replace(trace(*a, **k), **found)
        )
        options = OutputOptions(trace=True, **{"rays": 2000} | settings)
        return output.write(design, tmp_path, options)["accuracy"]["failures"]

    assert failures(0.02)
    assert failures(0.2, 0.2, rays=1000)
    assert failures(0.001, bins=2)
    assert not failures(0.001, rays=3000)
