"""Parts and their sheets, as a shop and an assembler get them: STEP files and printed text."""

import re
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from cad_cases import beam, lens, uniform
from matplotlib.backends.backend_agg import FigureCanvasAgg

import femreflector as fr
from femreflector.cad.blank import Blank
from femreflector.cad.mounting import mirror_parts
from femreflector.cad.sizing import sides, size_bodies
from femreflector.layouts.obstruction import obstruction
from femreflector.problem import specification
from femreflector.report import output
from femreflector.report.options import OutputOptions
from femreflector.report.shop_sections import shape_findings
from femreflector.report.views import drawing
from femreflector.report.views.sheet_notes import PartNotes
from femreflector.tolerancing.tolerances import Budget, Sensitivity, Tolerances

pytestmark = pytest.mark.usefixtures("shared_solids")


def diode():
    source = fr.LaserDiode(divergence=(40, 34), half_angle=(11, 10))
    return fr.solve(replace(uniform().problem, source=source), mesh_size=0.25, degree=3)


def printed(design, folder, monkeypatch, formats=("part", "pdf"), **options):
    """The report, and the labels of each sheet in the order in which they were drawn."""
    sheets = {}

    def keep(design, report, shop, folder):
        for name, figure in drawing.sheets(design, report, shop):
            texts = [text for axes in figure.axes for text in axes.texts]
            renderer = FigureCanvasAgg(figure).get_renderer()
            figure.axes[-1].apply_aspect()
            boxes = [(text.get_window_extent(renderer), text.get_text()) for text in texts]
            boxes = [(box, text) for box, text in boxes if text]
            assert [(a, b) for (p, a), (q, b) in combinations(boxes, 2) if p.overlaps(q)] == []
            assert all(figure.bbox.contains(*box.max) for box, _ in boxes)
            sheets[name] = [(*text.get_position(), text.get_text()) for text in texts]

    monkeypatch.setattr(drawing, "write_drawings", keep)
    return output.write(design, folder, OutputOptions(formats=formats, **options)), sheets


def table(sheet, title, columns):
    """The rows under a title, which is followed by its cells column by column."""
    start = [text for *_, text in sheet].index(title) + 1
    rows = next(k for k, label in enumerate(sheet[start:]) if label[0] != sheet[start][0])
    cells = [text for *_, text in sheet[start : start + rows * columns]]
    return [cells[row::rows] for row in range(rows)]


@pytest.mark.parametrize("make", [diode, pytest.param(beam, marks=pytest.mark.long), lens])
def test_parts_that_are_placed_by_the_sheet_deliver_the_light(make, occ, tmp_path, monkeypatch):
    design = make()
    report, sheets = printed(design, tmp_path, monkeypatch)
    assert report["failures"] == []
    noun, meshes = design.problem.system.parts.noun, []
    for name, faces in design.problem.system.parts.bodies.items():
        shape = occ.read(tmp_path / f"{name}_part.step")
        assert occ.census(shape).items() >= {"valid": True, "solids": 1}.items()
        title = f"Datum frame of {name.replace('reflector', 'mirror ')}"
        placing = np.array([row[1:] for row in table(sheets["assembly"], title, 4)[1:5]], float)
        origin, axes = placing[0], placing[1:]
        for number, k in enumerate(faces):
            face, way = occ.optical_face(shape, 80, number), -1 if number else 1
            points, normals = origin + face.points @ axes, way * face.normals @ axes
            meshes.append(fr.Mirror(points, normals, face.triangles).wound())

            head, *rows = table(sheets[name], f"Sag table of {noun} {k + 1}: z in mm", 6)
            cells = [(x, row[0], z) for row in rows for x, z in zip(head[1:], row[1:], strict=True)]
            cells, own = [cell for cell in cells if cell[2]], occ.freeform_faces(shape)[number]
            assert len(cells) >= 13
            for x, y, z in cells:
                (found,) = occ.hits_along(own, (float(x), float(y), -100), (0, 0, 1))
                assert found - 100 == pytest.approx(float(z), abs=0.51e-5)
    traced = fr.trace(design, mirrors=meshes, rays=50_000, bins=10)
    assert traced.misplaced < 0.004
    assert traced.tilt < 2e-4
    maker, assembler = (" ".join(text for *_, text in sheets[n]) for n in (name, "assembly"))
    assert "0.5 µm peak to valley" in maker and "z ± 10 µm" in assembler  # the precision grade


def test_a_mirror_has_the_datums_and_the_holes_that_its_sheet_gives(occ, tmp_path, monkeypatch):
    errors = [("form", "power", 9.83e-6), ("slope", "ripple", 1e-4), ("tilt", "x", 3e-4)]
    errors = [Sensitivity("mirror 2", *e[:2], 1e-3, None, 0, 0, 0, e[2]) for e in errors]
    found = Tolerances(Budget(), tuple(errors), 1, np.zeros((4, 3)), 0, 1000, "mm").to_dict()
    found |= {"travel": {"mirror 2 tilt x": 2e-3}, "resolution": {"mirror 2 tilt x": 1e-4}}
    parts = {"tolerances": found, "input": {"file": "a $b$.toml"}}
    report, sheets = printed(beam(), tmp_path, monkeypatch, extra_sections=parts)
    maker, assembler = (" ".join(t for *_, t in sheets[n]) for n in ("reflector2", "assembly"))
    assert "9.8 nm peak to valley" in maker and "0.34 arcmin RMS" in maker and "$b$" in maker
    assert "tilt" not in maker and "Stop" not in maker and not re.search(r"\de-\d", maker[200:])
    assert "x ± 1 arcmin" in assembler and "by ± 8.2 arcmin" in assembler
    assert "within 0.19 arcmin" in assembler  # 0.1 mrad, shared among three errors
    assert "mask mirror 1" in assembler and "no adjustment at assembly" in maker

    shape, blank = occ.read(tmp_path / "reflector2_part.step"), report["parts"][1]["blank"]
    assert occ.vertices(shape)[:, 2].min() == pytest.approx(0, abs=1e-9)
    holes = table(sheets["reflector2"], "Blind holes in datum A, in mm", 4)[1:]
    assert [row[3].split()[0] for row in holes] == ["tap"] * 3 + ["ream"] * 2
    for _, x, y, text in holes:
        diameter, depth = map(float, re.search(r"Ø([\d.]+)(?: H7)? × ([\d.]+)", text).groups())
        assert occ.hits_along(shape, (float(x), float(y), -1), (0, 0, 1))[0] == pytest.approx(
            1 + depth
        )
        wall = occ.hits_along(shape, (float(x), float(y), depth / 2), (0, 1, 0))[0]
        assert wall == pytest.approx(diameter / 2)
    # The sides B and C meet at the origin.
    inside = 1, 2, 0.99 * blank["thickness"]
    for way, far in ((-1, 0, 0), 1), ((0, -1, 0), 2), ((1, 0, 0), blank["size"][0] - 1):
        assert occ.hits_along(shape, inside, way) == pytest.approx([far])


@pytest.mark.filterwarnings("ignore:lens.material absorbs")
def test_the_sheet_of_a_round_lens_has_what_a_shop_asks_first(tmp_path, monkeypatch):
    source = fr.Lambertian(half_angle=15, wavelength=1970, flux=100, coherent=False)
    glass = fr.Lens(material="N-BK7", distance=8, thickness=22)
    problem = fr.Problem(source, fr.Target(fr.Disc(5)), fr.Layout(target_distance=50), lens=glass)
    _, sheets = printed(fr.solve(problem), tmp_path, monkeypatch, formats=("pdf",))
    words = " ".join(text for *_, text in sheets["lens"])
    assert "22.000 mm, along the axial ray" in words and "Ø10 mm, about" in words
    assert "scratch-dig 60-40" in words and "adjusting source and lens" in words
    # The cone holds 100 W × sin² 15°, and Schott's 22 mm pass 0.86 of that.
    assert "about 0.95 W, of the 6.7 W that arrive" in words


def test_a_laser_optic_is_smoother_and_cleaner_than_a_lamps():
    laser = replace(
        lens().problem, source=fr.Lambertian(half_angle=20, wavelength=633, coherent=True)
    )
    height, scattered = specification.default_roughness(laser)
    assert (height, scattered) == pytest.approx((5, (2 * np.pi * 0.6 * 5 / 633) ** 2))
    assert "40-20" in specification.surface_quality(laser)
    assert specification.default_roughness(lens().problem)[1] == pytest.approx(0.01)


def test_a_lens_for_a_band_has_the_index_that_it_was_designed_for():
    problem = replace(
        lens().problem,
        source=fr.Lambertian(half_angle=20, spectrum=(487.6, 687.6)),
        lens=fr.Lens(material="N-BK7", distance=8, thickness=16),
    )
    rows = dict(PartNotes(problem, {}, {})._material())
    assert rows["Material"] == "N-BK7, of index 1.5168"  # Schott's, at the d line
    assert rows["Wavelength"].startswith("488 to 688 nm")


@pytest.mark.parametrize("size", [3 + 3j, 11 + 7.5j, 60 + 6j, 24 + 24j, 90 + 200j])
@pytest.mark.parametrize("mm", [1, 1 / 25.4])
def test_holes_grow_with_the_blank_and_never_break_out(size, mm):
    blank = Blank(size.real == size.imag, size * mm, 30 * mm, 0.2 * mm).drilled(mm)
    threads = {hole.thread for hole in blank.holes} - {None}
    assert threads == {3: set(), 11: {"M1.6"}, 60: {"M3"}, 24: {"M4"}, 90: {"M8"}}[size.real]
    for hole in blank.holes:
        assert abs(blank.outline - hole.place).min() > 0.9 * hole.diameter
    for a, b in combinations(blank.holes, 2):
        assert abs(a.place - b.place) > 0.7 * (a.diameter + b.diameter)


def test_a_blank_gives_way_to_the_light():
    # The beam passes just behind mirror 1 and beside it.
    layout = replace(uniform().problem.layout, polar_angle=10, first_mirror_distance=8)
    target = fr.Target(fr.Disc(2, center=(-5.15, 0)))
    design = fr.solve(replace(uniform().problem, layout=layout, target=target), mesh_size=0.3)
    made = size_bodies(design, None, None)
    stoutest = [next(mirror_parts(design, solid, None)) for solid in made.solids]
    before, after = (fr.clearance(design, bodies=sides(p)) for p in (stoutest, made.parts))
    assert before.smallest < fr.clearance(design).smallest / 6 < after.smallest
    assert not obstruction(design, sides(made.parts)).failures


def test_a_sliver_and_a_steep_face_draw_a_warning():
    problem, (first, second) = uniform().problem, fr.shop_figures(uniform())
    assert shape_findings(problem, (first, second)) == ()
    faces = replace(first, steepest_slope=63), replace(second, aperture=(2, 52))
    steep, sliver = (finding.text for finding in shape_findings(problem, faces))
    assert "mirror 1 slopes by up to 63°" in steep and "mirror 2 is a sliver of 52 × 2 mm" in sliver
