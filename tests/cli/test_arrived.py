"""The flags for what was delivered, and a verdict on a stated spread with no trace."""

import json

import numpy as np
import pytest

from femreflector.cli.entry import main

PERISCOPE = """
source = {profile = "beam", diameter = 2, aperture = 3, spread = 0.2}
target = {outline = "disc", radius = 1.5, center = [-10, 0], profile = "gaussian", waist = 1}
requirements = {misplaced = 0.05}
solver = {mesh_size = 0.5}
[layout]
target_distance = 40
reduced_path_length = 10
first_mirror_distance = 20
branch = "concave"
"""


def test_a_spread_is_judged_and_another_source_only_analysed(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("femreflector.report.builder.write_pictures", lambda *arguments: None)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "spec.toml").write_text(PERISCOPE)
    assert main(["design", "spec.toml", "--out", "out", "--no-trace"]) == 3
    assert "within source.spread = 0.2" in capsys.readouterr().err

    (tmp_path / "wide.toml").write_text('[source]\nprofile = "beam"\ndiameter = 3')
    x, y = np.mgrid[-3:3:20j, -3:3:20j].reshape(2, -1)
    np.savetxt("map.txt", np.c_[x, y, 0 * x + 100], header="x_mm y_mm z_nm")
    main(["trace", "out", "--source", "wide.toml", "--map2", "map.txt", "--rays", "50000"])
    report = json.loads((tmp_path / "out" / "report.json").read_text())
    assert len(report["failures"]) == 1
    assert "spread    for the problem as stated" in capsys.readouterr().out
    assert "another source" in report["delivered"]["warnings"][0]
    # A Gaussian has 1 − e⁻² of its flux within its own diameter.
    assert report["delivered"]["efficiency"] == pytest.approx(1 - np.exp(-2), abs=0.005)
    assert report["stated_source"]["efficiency"] == pytest.approx(1 - np.exp(-4.5), abs=0.005)
