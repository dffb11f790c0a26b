"""One drawing sheet for each mirror, as PDF. Views are in third-angle projection."""

import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from scipy.spatial import ConvexHull

from femreflector.cad.shop import ShopFigures
from femreflector.formats.report_file import Report
from femreflector.problem.sources import MILLIMETRES
from femreflector.report import wording
from femreflector.report.views import tables
from femreflector.report.views.figures import style
from femreflector.report.wording import concave_radius, number, numbers

Paper = Any  # axes in millimetres of the sheet; matplotlib's own types refuse arrays as points

SHEET = np.array([420, 297])  # A3, in millimetres
VIEWS = np.array([15, 15, 255, 267])  # their left, bottom, width and height on it
BETWEEN = 35  # millimetres of paper between two views, and round them
_SCALES = np.outer(10.0 ** np.arange(-6, 7), [1, 2, 5]).ravel()
_LIT, _DATUM = "#1f5fa8", "#c0281c"
_LINE, _COLUMN = 4.4, 44  # of the notes: millimetres from line to line, and letters of a value


def write_drawings(report: Report, shop: Sequence[ShopFigures], folder: Path) -> None:
    # TrueType, so that the text can be searched and copied.
    with style(), matplotlib.rc_context({"pdf.fonttype": 42, "text.parse_math": False}):
        for k, figures in enumerate(shop):
            figure = Figure(tuple(SHEET / 25.4))
            paper = figure.add_axes((0, 0, 1, 1), xlim=(0, SHEET[0]), ylim=(0, SHEET[1]))
            paper.set_axis_off()
            paper.add_patch(Rectangle((10, 10), *SHEET - 20, fill=False, lw=1.2))
            paper.plot([275, 275], [10, SHEET[1] - 10], "k", lw=0.6)
            scale = _draw_views(paper, report["mirrors"][k], figures, stop=k == 0)
            _draw_notes(paper, _notes(report, k, scale))
            figure.savefig(folder / f"reflector{k + 1}.pdf", metadata={"CreationDate": None})


def _draw_views(paper: Paper, mirror: Report, lit: ShopFigures, stop: bool) -> float:
    """The face from the light, and the solid from −y and from +x. Returns the scale."""
    edge, back, millimetres = np.array(mirror["edge"]), mirror["back"], MILLIMETRES[lit.units]
    solid = np.r_[edge, np.c_[edge[:, :2], np.full(len(edge), back)], lit.points]
    low, size = solid.min(axis=0), np.ptp(solid, axis=0)
    room = ((VIEWS[2:] - 2.5 * BETWEEN) / (size[:2] + size[2]) / millimetres).min()
    scale = _SCALES[max(np.searchsorted(_SCALES, room) - 1, 0)]
    zoom = scale * millimetres
    start = VIEWS[:2] + (VIEWS[2:] - zoom * (size[:2] + size[2]) - BETWEEN) / 2
    far = start + BETWEEN + zoom * size[[0, 2]]

    def plan(points: np.ndarray) -> np.ndarray:
        return zoom * (points - low)[..., :2] + [start[0], far[1]]

    def front(points: np.ndarray) -> np.ndarray:
        return zoom * (points - low)[..., ::2] + start

    def side(points: np.ndarray) -> np.ndarray:
        return zoom * ((points - low)[..., :0:-1] * [-1, 1] + [size[2], 0]) + far

    thin = {"colors": "0.55", "linewidths": 0.4}
    contours = paper.tricontour(*plan(lit.points).T, lit.triangles, lit.points[:, 2], 10, **thin)
    paper.clabel(contours, fontsize=6)
    paper.fill(*plan(edge).T, fill=False, lw=1.2)
    paper.fill(*_hull(plan(lit.points)).T, fill=False, ls="--", lw=0.9, ec=_LIT)
    for view, across in (front, 1), (side, 0):
        paper.fill(*_hull(view(solid)).T, fc="0.93", ec="k", lw=1.2)
        paper.fill(*view(edge).T, fill=False, lw=0.4)
        cut = lit.points[lit.triangles[_crossing(lit, across)]].mean(axis=1)
        paper.plot(*view(cut[cut[:, 1 - across].argsort()]).T, "--", lw=0.9, color=_LIT)
    arrow = {"arrowstyle": "<-", "color": _DATUM, "shrinkB": 0}
    label = {"arrowprops": arrow, "color": _DATUM, "ha": "center", "va": "center"}
    for view, axes in (plan, (0, 1)), (front, (0, 2)), (side, (1, 2)):
        for k in axes:
            tip = view(np.eye(3)[k] * 14 / zoom)
            paper.annotate("xyz"[k], view(np.zeros(3)), tip, **label)

    face, lit_low = np.eye(3), lit.points.min(axis=0)
    for k, away in enumerate(np.array([[0, -1], [-1, 0]])):
        lit_start = np.where(face[k], lit_low, low)
        _dimension(paper, plan, lit_start, lit.aperture[k] * face[k], 8 * away, _LIT)
        _dimension(paper, plan, low, size * face[k], 16 * away, "k")
    _dimension(paper, front, low, size * face[2], np.array([-16, 0]), "k")
    _dimension(paper, front, low, -back * face[2], np.array([-8, 0]), _DATUM)
    flag = {"ha": "center", "bbox": {"fc": "w", "ec": "k"}, "arrowprops": {"arrowstyle": "-["}}
    foot = front(low + size * face[0] / 2)
    paper.annotate("A", foot, foot - [0, 10], **flag)
    key = "Dashed: the lit aperture, and sections through the origin. Contours: the sag z."
    paper.text(*VIEWS[:2], key + " The stop lies on the lit aperture." * stop, size=8, color=_LIT)
    return float(scale)


def _hull(points: np.ndarray) -> np.ndarray:
    return points[ConvexHull(points).vertices]


def _crossing(lit: ShopFigures, axis: int) -> np.ndarray:
    """The triangles that the plane through the origin, square to an axis, cuts."""
    return (lit.points[lit.triangles, axis] > 0).sum(axis=1) % 3 > 0


def _dimension(
    paper: Paper, view: Callable, start: np.ndarray, step: np.ndarray, away: np.ndarray, colour: str
) -> None:
    ends = view(np.array([start, start + step]))
    for end in ends:
        paper.plot(*np.array([end, end + away + np.sign(away)]).T, lw=0.3, color=colour)
    arrow = {"arrowstyle": "<->", "lw": 0.5, "color": colour, "shrinkA": 0, "shrinkB": 0}
    paper.annotate("", *ends + away, arrowprops=arrow)
    place = ends.mean(axis=0) + away + 2.2 * np.sign(away)
    text = {"size": 8, "ha": "center", "va": "center", "color": colour}
    paper.text(*place, number(step.sum(), "", 4), rotation=90 * bool(away[0]), **text)


def _notes(report: Report, k: int, scale: float) -> dict[str, Sequence[tuple[str, ...]]]:
    mirror, units, problem = report["mirrors"][k], report["units"], report["problem"]
    made, radius = problem.get("mirrors", {}), concave_radius(mirror)
    index = made.get("index")
    coating = made.get("coating", f"a metal of index {index}" if np.ndim(index) == 1 else index)
    if not isinstance(coating, str | None):
        coating = "as tabulated in problem.toml" if np.ndim(coating) else f"reflectance {coating:g}"
    exported = [name for export in report["exports"].values() for name in export["files"]]
    files = [f for f in exported if f.startswith(f"reflector{k + 1}") and not f.endswith(".pdf")]
    shop = {name: cells[k] for name, *cells in tables.shop_table(report).rows}
    placing = [(name, shop.pop(name)) for name in ("Decentre x, y, z", "Tilt about x, y, z")]
    incidence = shop.pop("Angle of incidence")
    centre = numbers(np.round(mirror["aperture_center"], 6) + 0, ", ", units)
    tool = made.get("smallest_radius", radius)
    files.sort(key=lambda name: (not name.endswith(".step"), name.endswith(".vtu")))
    face = [
        *shop.items(),
        ("Centre of the lit aperture", centre),
        ("Tool radius", "any" if radius is None else f"at most {number(tool, units)}"),
        ("The surface is defined by", files[0]),
        ("Substrate, roughness", "to be agreed with the shop"),
    ]
    if k == 0:
        face.append(("Stop", wording.stop_line(report)))
    wavelength = number(problem["source"].get("wavelength"), "nm", 5)
    ratio = f"{scale:g}:1" if scale >= 1 else f"1:{1 / scale:g}"
    return {
        f"Mirror {k + 1}": [
            ("Problem", report.get("input", {}).get("file", "given in Python")),
            ("Design", f"{report['design'][:12]}, femreflector {report['version']}"),
            ("Verdict", report["headline"]),
            ("Sheet", f"A3, scale {ratio}, third angle, lengths in {units}"),
        ],
        "Datum frame": [
            ("Datum A", f"the flat back, at z = {number(mirror['back'], units, 5)}"),
            ("Place on A, clocking", "from the face itself, or from fiducials cut with it"),
            ("Origin", "where the source's axial ray meets the face"),
            ("From the source's frame", "decentre, then tilt about x, the new y and the new z"),
            *placing,
        ],
        "Optical face": face,
        "Coating": [
            ("Coating", coating or "not stated"),
            ("Wavelength", wavelength.replace(wording.UNKNOWN, "not stated")),
            ("Angle of incidence", incidence),
        ],
        "Tolerances": _tolerances(report, f"mirror {k + 1}"),
    }


def _tolerances(report: Report, part: str) -> list[tuple[str, ...]]:
    if "tolerances" not in report:
        return [("Not yet found", "the command femreflector tolerance adds them")]
    errors = [each for each in report["tolerances"]["sensitivities"] if each["part"] == part]
    meaning = "the range with all errors at once, and the limit if no other error is present"
    rows: list[tuple[str, ...]] = [("Each row gives", meaning)]
    for error in errors:
        spread = tables.error_size(report, error["motion"], error["spread"])
        limit = tables.error_size(report, error["motion"], error["limit"])
        drawn = f"± {spread}" if error["spread"] else "not in the yield"
        rows.append((tables.error_name(error).capitalize(), f"{drawn} (alone: {limit})"))
    budget = tables.budget_table(report).rows
    return rows + [row for row in budget if row[0].startswith(("Yield", "Compensated", "Note"))]


def _draw_notes(paper: Paper, notes: dict[str, Sequence[tuple[str, ...]]]) -> None:
    y = SHEET[1] - 12.0
    for title, rows in notes.items():
        paper.text(279, y := y - 1.6 * _LINE, title, weight="bold", size=11)
        for name, value in rows:
            paper.text(279, y - _LINE, name, size=8, color="0.3")
            # The font lacks most of the letters that the name of a user's file may have.
            value = value.encode("latin-1", "replace").decode("latin-1")
            for line in textwrap.wrap(value, _COLUMN, max_lines=4, placeholder=" ...") or [""]:
                paper.text(332, y := y - _LINE, line, size=8)
