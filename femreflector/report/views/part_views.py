"""A part in three views to scale, in third-angle projection, with its sizes and its datums."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.patches import Circle
from scipy.spatial import ConvexHull

from femreflector.cad.shop import ShopFigures
from femreflector.formats.report_file import Report
from femreflector.geometry.frames import Frame
from femreflector.problem.sources import MILLIMETRES
from femreflector.report.views.sheet_notes import size_text

Paper = Any  # axes in millimetres of the sheet; matplotlib's own types refuse arrays as points
View = Callable[[np.ndarray], np.ndarray]  # from the datum frame to the paper

BETWEEN = 32  # millimetres of paper between two views, and on either side of them
_SCALES = np.outer(10.0 ** np.arange(-6, 7), [1, 2, 5]).ravel()
_LIT, _DATUM = "#1f5fa8", "#c0281c"
_CENTRED = {"size": 8, "ha": "center", "va": "center"}


def draw_part(paper: Paper, box: np.ndarray, part: Report, lit: Sequence[ShopFigures]) -> float:
    """From +z, from −y and from +x, within a box on the paper. Returns the scale."""
    millimetres = MILLIMETRES[lit[0].units]
    blank = part["blank"]
    frame = _frame(part)
    faces = [frame.to_local(each.frame.to_global(each.points)) for each in lit]
    bosses = [np.r_[f["edge"], f["feet"], p] for f, p in zip(part["faces"], faces, strict=True)]
    stock = np.concatenate(_rings(blank))
    whole = np.concatenate([stock, *bosses])
    low = whole.min(axis=0)
    size = np.ptp(whole, axis=0)
    room = ((box[2:] - 2.4 * BETWEEN) / (size[:2] + size[2]) / millimetres).min()
    scale = _SCALES[max(np.searchsorted(_SCALES, room) - 1, 0)]
    zoom = scale * millimetres
    start = box[:2] + (box[2:] - zoom * (size[:2] + size[2]) - BETWEEN) / 2 + 4
    far = start + BETWEEN + zoom * size[[0, 2]]

    def plan(points: np.ndarray) -> np.ndarray:
        return zoom * (points - low)[..., :2] + [start[0], far[1]]

    def front(points: np.ndarray) -> np.ndarray:
        return zoom * (points - low)[..., ::2] + start

    def side(points: np.ndarray) -> np.ndarray:
        return zoom * ((points - low)[..., :0:-1] * [-1, 1] + [size[2], 0]) + far

    _draw_plan(paper, plan, part, zoom)
    for view, across in (front, 1), (side, 0):
        for points in (*bosses, stock):
            paper.fill(*_hull(view(points)).T, fc="0.93", ec="k", lw=1.2)
        for face, points, figures in zip(part["faces"], faces, lit, strict=True):
            paper.fill(*view(np.array(face["edge"])).T, fill=False, lw=0.4)
            middle = face["aperture_center"][across]
            cut = _section(points, figures.triangles, across, middle)
            paper.plot(*view(cut).T, "--", lw=0.9, color=_LIT)
        for hole in blank["holes"]:
            steps = np.array([[-1, -1, 0], [-1, -1, 1], [1, 1, 1], [1, 1, 0]])
            corners = steps * [hole["diameter"] / 2, hole["diameter"] / 2, hole["depth"]]
            paper.plot(*view(corners + np.r_[hole["place"], 0]).T, "k--", lw=0.4)

    x, y, z = np.diag(size)
    for view, axis in (plan, 0), (plan, 1), (front, 2):
        ends = np.outer([low[axis], low[axis] + size[axis] + 6 / zoom], np.eye(3)[axis])
        paper.plot(*view(ends).T, "-.", lw=0.5, color=_DATUM)
        paper.text(
            *view(ends[1] + np.eye(3)[axis] * 2 / zoom), "xyz"[axis], color=_DATUM, **_CENTRED
        )
    seat = low * [1, 1, 0]
    sign = "Ø" * (blank["shape"] == "round")
    _dimension(paper, plan(np.array([low, low + x])), (0, -15), sign, size[0] * millimetres)
    _dimension(paper, plan(np.array([low, low + y])), (-15, 0), "", size[1] * millimetres)
    thick = np.array([seat, seat + np.array([0, 0, blank["thickness"]])])
    _dimension(paper, front(thick), (-7, 0), "", blank["thickness"] * millimetres)
    _dimension(paper, front(np.array([low, low + z])), (-15, 0), "", size[2] * millimetres)
    corner = front(seat + x)  # a flag there could mean the side as well, so it hangs from a line
    paper.plot(corner[0] + [0, 10], corner[[1, 1]], "k", lw=0.3)
    _flag(paper, "A", corner + np.array([7, 0]), (0, -7))
    _flag(paper, "B", plan(np.array([low[0], 0 if sign else size[1] / 2, 0])), (-8, 0))
    _flag(paper, "C", plan(low + x / 2), (0, -8))
    if len(faces) > 1:
        below = side(low)[1] - 6
        for k, (points, align) in enumerate(zip(faces, ("left", "right"), strict=True), 1):
            paper.text(side(points)[:, 0].mean(), below, f" face {k} ", size=8, ha=align)
    key = "Blue: the clear aperture, and sections through its middle. Red: the datum frame."
    paper.text(*box[:2] + 2, key, size=8, color="0.3")
    return float(scale)


def wireframe(part: Report) -> list[np.ndarray]:
    """Lines that show the blank, in the source's frame."""
    frame = _frame(part)
    rings = _rings(part["blank"])
    sides = np.diff(rings[0] @ [1, 1j, 0], append=rings[0][0] @ [1, 1j, 0])
    corners = np.flatnonzero(abs(np.angle(sides / np.roll(sides, 1))) > 0.1)
    if part["blank"]["shape"] == "round":  # or its two rings would seem to float apart
        corners = np.union1d(corners, np.arange(0, len(sides), len(sides) // 8))
    posts = np.stack(rings, axis=1)[corners]
    return [frame.to_global(line) for line in (*(np.r_[r, r[:1]] for r in rings), *posts)]


def _frame(part: Report) -> Frame:
    return Frame(np.array(part["origin"]), np.array(part["axes"]))


def _rings(blank: Report) -> list[np.ndarray]:
    return [np.insert(blank["outline"], 2, z, axis=1) for z in (0, blank["thickness"])]


def _draw_plan(paper: Paper, plan: View, part: Report, zoom: float) -> None:
    paper.fill(*plan(_rings(part["blank"])[0]).T, fc="0.97", ec="k", lw=1.2)
    for face in part["faces"]:
        hidden = face is not part["faces"][-1]
        paper.fill(*plan(np.array(face["edge"])).T, fill=False, lw=0.7, ls=":" if hidden else "-")
        paper.fill(*plan(np.array(face["clear"])).T, fill=False, ls="--", lw=0.9, ec=_LIT)
    paper.fill(*plan(np.array(part["faces"][-1]["feet"])).T, fill=False, lw=0.4)
    for number, hole in enumerate(part["blank"]["holes"], 1):
        middle = plan(np.r_[hole["place"], 0])
        radius = zoom * hole["diameter"] / 2
        paper.add_patch(Circle(tuple(middle), radius, fill=False, ls="--", lw=0.6))
        paper.text(*middle + np.array([0, (radius + 2) * (radius < 2)]), str(number), **_CENTRED)


def _hull(points: np.ndarray) -> np.ndarray:
    return points[ConvexHull(points).vertices]


def _section(points: np.ndarray, triangles: np.ndarray, axis: int, at: float) -> np.ndarray:
    """Where a plane that is square to x or y cuts the edges of a mesh, in order."""
    start = points[triangles.ravel()]
    end = points[np.roll(triangles, 1, axis=1).ravel()]
    cut = (start[:, axis] > at) & (end[:, axis] <= at)
    start, step = start[cut], end[cut] - start[cut]
    found = start + step * ((at - start[:, axis]) / step[:, axis])[:, None]
    return found[found[:, 1 - axis].argsort()]


def _dimension(paper: Paper, ends: np.ndarray, away: tuple[int, int], sign: str, mm: float) -> None:
    for end in ends:
        paper.plot(*np.array([end, end + away + np.sign(away)]).T, "k", lw=0.3)
    arrow = {"arrowstyle": "<->", "lw": 0.5, "shrinkA": 0, "shrinkB": 0}
    paper.annotate("", *ends + away, arrowprops=arrow)
    place = ends.mean(axis=0) + away + 2.2 * np.sign(away)
    paper.text(*place, sign + size_text(mm), rotation=90 * bool(away[0]), **_CENTRED)


def _flag(paper: Paper, letter: str, foot: np.ndarray, away: tuple[int, int]) -> None:
    paper.plot(*np.array([foot, foot + away]).T, "k", lw=0.6, marker="o", ms=3, markevery=[0])
    paper.text(*foot + away, letter, bbox={"fc": "w", "ec": "k", "pad": 2.5}, **_CENTRED)
