"""A part in three views to scale, in third-angle projection, with its sizes and its datums.

Points in space are in the part's datum frame and the problem's units. Points on the paper are in
millimetres of the sheet.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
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
View = Callable[[np.ndarray], np.ndarray]  # projects points (..., 3) onto the paper (..., 2)

BETWEEN = 32  # millimetres of paper between two views, and on either side of them
_SCALES = np.outer(10.0 ** np.arange(-6, 7), [1, 2, 5]).ravel()  # 1, 2 and 5 times a power of ten
_LIT_COLOUR = "#1f5fa8"
_DATUM_COLOUR = "#c0281c"
_CENTRED = {"size": 8, "ha": "center", "va": "center"}
_CORNER_ANGLE = 0.1  # radians: an outline that turns by more at one point has a corner there


@dataclass(frozen=True, eq=False)
class _Views:
    """The three projections. The front view is below the plan, and the side view right of it."""

    low: np.ndarray  # the least x, y and z of the part
    size: np.ndarray  # its extent along each of them
    scale: float  # size on the paper over true size
    zoom: float  # millimetres of paper for one unit of the problem
    front_corner: np.ndarray  # the lower left corner of the front view, on the paper
    side_corner: np.ndarray  # that of the side view

    def plan(self, points: np.ndarray) -> np.ndarray:
        """The view from +z, with x to the right and y upward."""
        corner = [self.front_corner[0], self.side_corner[1]]
        return self.zoom * (points - self.low)[..., :2] + corner

    def front(self, points: np.ndarray) -> np.ndarray:
        """The view from −y, with x to the right and z upward."""
        return self.zoom * (points - self.low)[..., [0, 2]] + self.front_corner

    def side(self, points: np.ndarray) -> np.ndarray:
        """The view from +x, with z to the left and y upward."""
        offsets = points - self.low
        rightward = self.size[2] - offsets[..., 2]
        return self.zoom * np.stack([rightward, offsets[..., 1]], axis=-1) + self.side_corner


@dataclass(frozen=True, eq=False)
class _Face:
    figures: Report  # its entry among the part's faces in the report
    points: np.ndarray  # those of the lit face's mesh
    triangles: np.ndarray

    @property
    def boss(self) -> np.ndarray:
        """Points that span the face, its margin, and the wall that runs down to the blank."""
        return np.r_[self.figures["edge"], self.figures["feet"], self.points]

    @property
    def convex_pieces(self) -> list[np.ndarray]:
        """Sets of points whose hulls give the boss's silhouette. An overhang needs two."""
        if self.figures["steepest_slope"] <= 90:
            return [self.boss]
        edge = self.figures["edge"]
        return [np.r_[edge, self.figures["feet"]], np.r_[edge, self.points]]


def draw_part(paper: Paper, box: np.ndarray, part: Report, lit: Sequence[ShopFigures]) -> float:
    """Draw the part from +z, from −y and from +x, and return the scale of the drawing.

    `box` is the left, bottom, width and height of the room on the paper. `lit` has the shop's
    figures for each of the part's faces.
    """
    mm_per_unit = MILLIMETRES[lit[0].units]
    blank = part["blank"]
    datum_frame = _datum_frame(part)
    faces = []
    for figures, shop in zip(part["faces"], lit, strict=True):
        points = datum_frame.to_local(shop.frame.to_global(shop.points))
        faces.append(_Face(figures, points, shop.triangles))
    all_points = np.concatenate([*_blank_outlines(blank), *(face.boss for face in faces)])
    views = _fitted_views(all_points, box, mm_per_unit)

    _draw_plan(paper, views, part)
    _draw_elevation(paper, views.front, blank, faces, depth_axis=1)
    _draw_elevation(paper, views.side, blank, faces, depth_axis=0)
    _draw_datum_axes(paper, views)
    _draw_dimensions(paper, views, blank, mm_per_unit)
    _draw_datum_flags(paper, views, blank)
    if len(faces) > 1:
        _name_faces(paper, views, faces)
    key = "Blue: the clear aperture, and sections through its middle. Red: the datum frame."
    paper.text(box[0] + 2, box[1] + 2, key, size=8, color="0.3")
    return float(views.scale)


def _fitted_views(points: np.ndarray, box: np.ndarray, mm_per_unit: float) -> _Views:
    """The views of these points at the largest standard scale that fits, centred in the box."""
    box_corner = box[:2]
    box_size = box[2:]
    size = np.ptp(points, axis=0)
    # The plan and the side view take x + z across the paper. The plan and the front take y + z up.
    span = size[:2] + size[2]

    largest_scale = ((box_size - 2.4 * BETWEEN) / span / mm_per_unit).min()
    scale = _SCALES[max(np.searchsorted(_SCALES, largest_scale) - 1, 0)]
    zoom = scale * mm_per_unit
    front_corner = box_corner + (box_size - zoom * span - BETWEEN) / 2 + 4
    side_corner = front_corner + BETWEEN + zoom * size[[0, 2]]
    return _Views(points.min(axis=0), size, scale, zoom, front_corner, side_corner)


def wireframe(part: Report) -> list[np.ndarray]:
    """Polylines that show the blank, each of shape (points, 3), in the source's frame."""
    bottom, top = _blank_outlines(part["blank"])
    outline = bottom @ [1, 1j, 0]  # as x + iy
    sides = np.roll(outline, -1) - outline
    turns = np.angle(sides / np.roll(sides, 1))
    corners = np.flatnonzero(abs(turns) > _CORNER_ANGLE)
    if part["blank"]["shape"] == "round":
        # Without posts all round, its two outlines would seem to float apart.
        corners = np.union1d(corners, np.arange(0, len(sides), len(sides) // 8))

    loops = [np.r_[ring, ring[:1]] for ring in (bottom, top)]
    posts = np.stack([bottom, top], axis=1)[corners]
    datum_frame = _datum_frame(part)
    return [datum_frame.to_global(line) for line in (*loops, *posts)]


def _datum_frame(part: Report) -> Frame:
    return Frame(np.array(part["origin"]), np.array(part["axes"]))


def _blank_outlines(blank: Report) -> tuple[np.ndarray, np.ndarray]:
    """The blank's outline on datum A, and on its top. Each has the shape (points, 3)."""
    bottom = np.insert(blank["outline"], 2, 0, axis=1)
    top = np.insert(blank["outline"], 2, blank["thickness"], axis=1)
    return bottom, top


def _draw_plan(paper: Paper, views: _Views, part: Report) -> None:
    def draw_outline(points: Any, **style: Any) -> None:
        paper.fill(*views.plan(np.array(points)).T, **style)

    bottom, _ = _blank_outlines(part["blank"])
    draw_outline(bottom, fc="0.97", ec="k", lw=1.2)

    top_face = part["faces"][-1]  # any other face is hidden under the blank, and so is dotted
    for face in part["faces"]:
        draw_outline(face["edge"], fill=False, lw=0.7, ls="-" if face is top_face else ":")
        draw_outline(face["clear"], fill=False, ls="--", lw=0.9, ec=_LIT_COLOUR)
    draw_outline(top_face["feet"], fill=False, lw=0.4)

    for number, hole in enumerate(part["blank"]["holes"], start=1):
        x, y = views.plan(np.r_[hole["place"], 0])
        radius = views.zoom * hole["diameter"] / 2
        paper.add_patch(Circle((x, y), radius, fill=False, ls="--", lw=0.6))
        if radius < 2:  # the number would not fit, so it stands above the hole
            y += radius + 2
        paper.text(x, y, str(number), **_CENTRED)


def _draw_elevation(
    paper: Paper, view: View, blank: Report, faces: Sequence[_Face], depth_axis: int
) -> None:
    """Draw the front or the side view. `depth_axis` is the axis along which that view looks."""
    stock = np.concatenate(_blank_outlines(blank))
    raised = [face for face in faces if "pocket" not in face.figures]  # an entry is not
    for points in (*(piece for face in raised for piece in face.convex_pieces), stock):
        silhouette = _convex_hull(view(points))
        paper.fill(*silhouette.T, fc="0.93", ec="k", lw=1.2)

    for face in faces:
        edge = np.array(face.figures["edge"])
        paper.fill(*view(edge).T, fill=False, lw=0.4)
        middle = face.figures["aperture_center"][depth_axis]
        section = _section(face.points, face.triangles, depth_axis, middle)
        if face.figures["steepest_slope"] > 90:
            section = _round_the_top(section, depth_axis)
        paper.plot(*view(section).T, "--", lw=0.9, color=_LIT_COLOUR)

        # A pocket is round, so its profile runs diagonally to have its full width in both views.
        profile = np.reshape(face.figures.get("pocket", []), (-1, 2))[:, [0, 0, 1]]
        paper.plot(*view(np.r_[profile[::-1] * [-1, -1, 1], profile]).T, "k--", lw=0.4)

    # A hole's outline runs diagonally in x and y, so that it has its full width in both views.
    unit_outline = np.array([[-1, -1, 0], [-1, -1, 1], [1, 1, 1], [1, 1, 0]])
    for hole in blank["holes"]:
        radius = hole["diameter"] / 2
        outline = unit_outline * [radius, radius, hole["depth"]] + np.r_[hole["place"], 0]
        paper.plot(*view(outline).T, "k--", lw=0.4)


def _convex_hull(points: np.ndarray) -> np.ndarray:
    return points[ConvexHull(points).vertices]


def _section(points: np.ndarray, triangles: np.ndarray, axis: int, at: float) -> np.ndarray:
    """The points (n, 3) at which a plane cuts the edges of a mesh, in order along the cut.

    The plane is x = `at` for axis 0, and y = `at` for axis 1.
    """
    starts = points[triangles.ravel()]
    ends = points[np.roll(triangles, 1, axis=1).ravel()]
    # An inner edge is listed once in each direction, so only one direction is taken.
    crosses = (starts[:, axis] > at) & (ends[:, axis] <= at)
    starts = starts[crosses]
    steps = ends[crosses] - starts

    fractions = (at - starts[:, axis]) / steps[:, axis]
    crossings = starts + steps * fractions[:, None]
    return crossings[crossings[:, 1 - axis].argsort()]


def _round_the_top(section: np.ndarray, axis: int) -> np.ndarray:
    """The points of a section that overhangs, in their order round the middle of its foot."""
    across = section[:, 1 - axis] - section[:, 1 - axis].mean()
    return section[np.arctan2(across, section[:, 2] - section[:, 2].min()).argsort()]


def _draw_datum_axes(paper: Paper, views: _Views) -> None:
    """Draw the axes as centre lines that end 6 mm past the part, with their letters 2 mm on."""
    for axis, view in enumerate((views.plan, views.plan, views.front)):
        direction = np.eye(3)[axis]
        start = views.low[axis]
        end = start + views.size[axis] + 6 / views.zoom
        line = np.outer([start, end], direction)
        paper.plot(*view(line).T, "-.", lw=0.5, color=_DATUM_COLOUR)
        letter_at = view(line[1] + direction * 2 / views.zoom)
        paper.text(*letter_at, "xyz"[axis], color=_DATUM_COLOUR, **_CENTRED)


def _draw_dimensions(paper: Paper, views: _Views, blank: Report, mm_per_unit: float) -> None:
    """Dimension the part's width and length, the blank's thickness, and the overall height."""

    def dimension(
        view: View, start: np.ndarray, axis: int, length: float, offset: tuple[int, int], sign: str
    ) -> None:
        ends = np.array([start, start + length * np.eye(3)[axis]])
        _draw_dimension(paper, view(ends), offset, sign + size_text(length * mm_per_unit))

    low = views.low
    on_datum_a = low * [1, 1, 0]
    width, length, height = views.size
    width_sign = "Ø" if blank["shape"] == "round" else ""
    dimension(views.plan, low, axis=0, length=width, offset=(0, -15), sign=width_sign)
    dimension(views.plan, low, axis=1, length=length, offset=(-15, 0), sign="")
    dimension(views.front, on_datum_a, axis=2, length=blank["thickness"], offset=(-7, 0), sign="")
    dimension(views.front, low, axis=2, length=height, offset=(-15, 0), sign="")


def _draw_dimension(paper: Paper, ends: np.ndarray, offset: tuple[int, int], text: str) -> None:
    """Dimension two points of the paper, with a dimension line that is `offset` from them."""
    outward = np.sign(offset)
    for end in ends:
        extension_line = np.array([end, end + offset + outward])
        paper.plot(*extension_line.T, "k", lw=0.3)
    arrow = {"arrowstyle": "<->", "lw": 0.5, "shrinkA": 0, "shrinkB": 0}
    paper.annotate("", *(ends + offset), arrowprops=arrow)

    text_at = ends.mean(axis=0) + offset + 2.2 * outward
    is_vertical = offset[0] != 0
    paper.text(*text_at, text, rotation=90 if is_vertical else 0, **_CENTRED)


def _draw_datum_flags(paper: Paper, views: _Views, blank: Report) -> None:
    low = views.low
    along_width = np.array([views.size[0], 0, 0])

    # A flag on the corner of datum A could mean the side as well, so it hangs from a line.
    corner = views.front(low * [1, 1, 0] + along_width)
    x, y = corner
    paper.plot([x, x + 10], [y, y], "k", lw=0.3)
    _draw_flag(paper, "A", corner + np.array([7, 0]), offset=(0, -7))

    # The origin is at the centre of a round blank, and at a corner of a rectangular one.
    middle_y = 0 if blank["shape"] == "round" else views.size[1] / 2
    _draw_flag(paper, "B", views.plan(np.array([low[0], middle_y, 0])), offset=(-8, 0))
    if blank.get("flat") != 0:  # a plain cylinder has no such datum
        _draw_flag(paper, "C", views.plan(low + along_width / 2), offset=(0, -8))


def _draw_flag(paper: Paper, letter: str, foot: np.ndarray, offset: tuple[int, int]) -> None:
    """Draw a datum's letter in a box, with a leader to a dot at `foot`."""
    head = foot + offset
    paper.plot(*np.array([foot, head]).T, "k", lw=0.6, marker="o", ms=3, markevery=[0])
    paper.text(*head, letter, bbox={"fc": "w", "ec": "k", "pad": 2.5}, **_CENTRED)


def _name_faces(paper: Paper, views: _Views, faces: Sequence[_Face]) -> None:
    """Name both faces under the side view. The names run away from each other."""
    y = views.side(views.low)[1] - 6
    for k, alignment in enumerate(("left", "right")):
        x = views.side(faces[k].points)[:, 0].mean()
        paper.text(x, y, f" face {k + 1} ", size=8, ha=alignment)
