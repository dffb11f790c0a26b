"""Each kind of source with each kind of system, from the problem to its files."""

import json
from dataclasses import replace

import meshio
import numpy as np
import pytest
from output_cases import skip_drawing

import femreflector as fr
from femreflector.formats.problem.tables import problem_tables
from femreflector.pipeline import design_for


def hill(points):
    return 1.2 - (points**2).sum(axis=-1) / 16


def frame(folder):
    """An off-centre Gaussian of 5 × 4 mm, on pixels of 0.1 mm above a background of 40."""
    x, y = np.meshgrid(np.arange(120) / 10 - 5.3, np.arange(100) / 10 - 5.2)
    np.save(folder / "frame.npy", 40 + 3000 * np.exp(-8 * ((x / 5) ** 2 + (y / 4) ** 2)))
    return fr.Beam(path=folder / "frame.npy", pixel_size=0.1, background=40, aperture=(6, 5))


SOURCES = {
    "led": lambda _: fr.Lambertian(half_angle=20),
    "diode": lambda _: fr.LaserDiode(divergence=(30, 24), half_angle=(18, 15), polarization=30),
    "gaussian": lambda _: fr.Beam(diameter=(5, 4), aperture=(6, 5)),
    "frame": frame,
    "function": lambda _: fr.Beam(profile=hill, aperture=6),
}
FOLD = {"polar_angle": 90, "reduced_path_length": 60, "first_mirror_distance": 25}
SYSTEMS = {
    "mirrors": ((-10, 0), FOLD | {"branch": "concave"}, None),
    "lens": ((0, 0), {}, fr.Lens(material="N-BK7", distance=8, thickness=25)),
}


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize("source", SOURCES)
def test_from_the_problem_to_its_files(source, system, tmp_path, monkeypatch):
    skip_drawing(monkeypatch)
    center, keys, lens = SYSTEMS[system]
    target, layout = fr.Target(fr.Ellipse((5, 4), center)), fr.Layout(target_distance=60, **keys)
    design = design_for(fr.Problem(SOURCES[source](tmp_path), target, layout, lens=lens))
    fr.save(design, tmp_path)
    loaded, x = fr.load(tmp_path), [[0.05, -0.03], [0, 0]]
    assert loaded.rays(x).second == pytest.approx(design.rays(x).second, abs=1e-12)
    assert problem_tables(loaded.problem) == problem_tables(design.problem)

    traced = fr.trace(loaded, rays=100_000, bins=10)
    assert traced.misplaced < 0.003
    assert traced.tilt < 1e-4
    assert not traced.failures

    out = tmp_path / "out"
    fr.export(loaded, out, formats=["vtu"], trace=False)
    assert json.loads((out / "report.json").read_text("utf-8"))["status"] == "good"
    face = meshio.read(out / ("face2.vtu" if lens else "reflector2.vtu"))
    assert face.points == pytest.approx(loaded.mirrors[1].points)
    again = fr.read_problem(out / "problem.toml")
    assert again.source_flux == pytest.approx(design.problem.source_flux, rel=1e-4)
    assert replace(again, source=design.problem.source) == design.problem
