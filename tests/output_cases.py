"""Small designs for the tests of the output folder, the pictures and the command."""

import json
from dataclasses import replace
from functools import cache

import femreflector as fr
from femreflector.report import builder

# A Lambertian cone of 30° holds sin²(30°), a quarter, of the flux. No plane of symmetry.
SPEC = """# A small problem
[source]
profile = "lambertian"
half_angle = 30
flux = 8
flux_unit = "lm"

[target]
outline = "disc"
radius = 2
center = [-9, 3]

[layout]
target_distance = 20
reduced_path_length = 15
first_mirror_distance = 4

[solver]
degree = 2
mesh_size = 0.25
"""


@cache
def small_design():
    source = fr.Lambertian(half_angle=30, flux=8, flux_unit="lm")
    layout = fr.Layout(target_distance=20, reduced_path_length=15, first_mirror_distance=4)
    problem = fr.Problem(source, fr.Target(fr.Disc(2, center=(-9, 3))), layout)
    return fr.solve(problem, degree=2, mesh_size=0.25)


def unconverged_design():
    return replace(small_design(), failures=("the solver stopped early",))


def skip_drawing(monkeypatch):
    """Drawing takes seconds, and has tests of its own."""

    def write_pictures(design, report, shop, folder, names):
        for name in names:
            (folder / name).write_text(report["status"])

    monkeypatch.setattr(builder, "write_pictures", write_pictures)


def report_of(folder):
    return json.loads((folder / "report.json").read_text())


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}
