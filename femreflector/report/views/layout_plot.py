"""The faces and rays in an orthographic view, which is true to scale."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patheffects import withStroke

from femreflector.cad.blank import round_length_below
from femreflector.report.views.scene import OUTLINE_COLOUR, Scene, Skin

# How much darker a face is when it is seen edge on, in red, green, blue and opacity.
_SHADE = np.array([0.28, 0.28, 0.28, 0])
_PIECES_PER_LEG = 40  # so that a ray can pass before one thing and behind another


class _Triangles(NamedTuple):
    """Triangles to paint. A piece of a line is a triangle with no area."""

    corners: np.ndarray  # (n, 3, 3), in the source's frame
    colours: np.ndarray  # (n, 4)
    # (n,): how far each is moved towards the eye for sorting, in multiples of its own depth range
    depth_bias: np.ndarray


def draw_layout(axes: Axes, scene: Scene) -> None:
    _paint_back_to_front(axes, scene)
    if scene.has_point_source:
        axes.plot(0, 0, "o", color=OUTLINE_COLOUR, markersize=5)
    halo = [withStroke(linewidth=3, foreground="white")]
    for text, point in scene.labels.items():
        x, y, _ = scene.view @ point
        axes.text(x, y, text, ha="center", va="center", path_effects=halo)

    # The scale bar and the frame's axes stand in a strip under the scene.
    low, high = scene.box
    size = (high - low)[:2].max()
    strip_start = low[:2] + size * np.array([0.05, -0.1])
    _draw_scale_bar(axes, scene, right=high[0], y=strip_start[1], size=size)
    _draw_frame_axes(axes, scene, origin=strip_start, size=size)

    lower_left = low[:2] - size * np.array([0.04, 0.15])
    upper_right = high[:2] + size * np.array([0.04, 0.02])
    axes.update_datalim([lower_left, upper_right])
    axes.margins(0.03)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()


def _paint_back_to_front(axes: Axes, scene: Scene) -> None:
    """Paint the bodies, rays and outlines by the painter's algorithm, triangle by triangle.

    mplot3d is not used, as it sorts whole objects by depth and leaves most of its panel empty.
    """
    triangles = _scene_triangles(scene)
    seen = triangles.corners @ scene.view.T
    nearness = seen[..., 2]
    order = np.argsort(nearness.mean(axis=1) + triangles.depth_bias * np.ptp(nearness, axis=1))
    colours = triangles.colours[order]

    # A stroke closes the seams between opaque triangles, but it would show those of glass.
    is_opaque = colours[:, 3] == 1
    collection = PolyCollection(
        seen[order, :, :2],  # type: ignore[arg-type]
        color=colours,
        linewidths=np.where(is_opaque, 0.6, 0.0),
        antialiaseds=is_opaque,
        joinstyle="round",
    )
    axes.add_collection(collection)


def _scene_triangles(scene: Scene) -> _Triangles:
    groups = [_skin_triangles(skin, towards_eye=scene.view[2]) for skin in scene.skins]
    for leg, colour in enumerate(scene.leg_colours):
        points = np.linspace(scene.rays[:, leg], scene.rays[:, leg + 1], _PIECES_PER_LEG + 1)
        groups.append(_line_triangles(points, colour))
    groups += [_line_triangles(outline, OUTLINE_COLOUR) for outline in scene.outlines]
    return _Triangles(
        corners=np.concatenate([group.corners for group in groups]),
        colours=np.concatenate([group.colours for group in groups]),
        depth_bias=np.concatenate([group.depth_bias for group in groups]),
    )


def _skin_triangles(skin: Skin, towards_eye: np.ndarray) -> _Triangles:
    mesh = skin.mesh
    normals = mesh.normals[mesh.triangles].mean(axis=1)
    facing = np.nan_to_num(normals @ towards_eye)  # a cosine, positive where the lit side is seen
    side_colours = np.where(facing[:, None] > 0, skin.lit, skin.back)
    obliqueness = (1 - abs(facing)).clip(min=0)
    colours = side_colours * (1 - obliqueness[:, None] * _SHADE)

    # A mirror's back should hide the ends of the rays, and its lit side should not.
    return _Triangles(mesh.points[mesh.triangles], colours, depth_bias=-np.sign(facing))


def _line_triangles(points: np.ndarray, colour: tuple[float, ...]) -> _Triangles:
    """The pieces of one polyline (points, 3), or of several (points, lines, 3)."""
    starts = points[:-1].reshape(-1, 3)
    ends = points[1:].reshape(-1, 3)
    return _Triangles(
        corners=np.stack([starts, (starts + ends) / 2, ends], axis=1),
        colours=np.tile([*colour, 1], (len(starts), 1)),
        depth_bias=np.zeros(len(starts)),
    )


def _draw_scale_bar(axes: Axes, scene: Scene, right: float, y: float, size: float) -> None:
    """Draw a bar of a round length, up to about a quarter of the scene's `size`."""
    length = round_length_below(size / 3.99, 1)
    axes.plot([right - length, right], [y, y], color=OUTLINE_COLOUR, linewidth=2)
    axes.text(right - length / 2, y + 0.012 * size, f"{length:g} {scene.units}", ha="center")


def _draw_frame_axes(axes: Axes, scene: Scene, origin: np.ndarray, size: float) -> None:
    """Draw e1, e2 and e3 as they are seen in this view, each with its name."""
    arms = 0.06 * size * scene.view[:2].T
    names_at: list[np.ndarray] = []
    for number, arm in enumerate(arms, start=1):
        tip = origin + arm
        axes.plot([origin[0], tip[0]], [origin[1], tip[1]], color="0.45", linewidth=0.9)

        # If two axes are seen in line, the second one's name moves further out.
        angle = np.arctan2(arm[1], arm[0])
        step = 0.022 * size * np.array([np.cos(angle), np.sin(angle)])
        at = tip + step
        while any(np.hypot(*(at - other)) < 0.04 * size for other in names_at):
            at = at + step
        names_at.append(at)
        axes.text(at[0], at[1], f"e{number}", ha="center", va="center", color="0.35", size="small")
