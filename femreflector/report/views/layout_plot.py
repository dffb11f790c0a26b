"""The faces and rays in an orthographic view, which is true to scale."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patheffects import withStroke

from femreflector.cad.blank import round_step
from femreflector.report.views.scene import OUTLINE_COLOUR, RAY_COLOURS, Scene

_SHADE = np.array([0.28, 0.28, 0.28, 0])  # how much darker a face is, when it is seen edge on
_STEPS = 40  # pieces to a leg, so that a ray can pass before one thing and behind another


def draw_layout(axes: Axes, scene: Scene) -> None:
    # mplot3d sorts whole objects by depth, and leaves most of its panel empty.
    corners, colours, shifts = _pieces(scene)
    seen = corners @ scene.view.T
    order = np.argsort(seen[..., 2].mean(axis=1) + shifts * np.ptp(seen[..., 2], axis=1))
    shapes = seen[order, :, :2]
    opaque = colours[order, 3] == 1  # a stroke closes their seams, and would draw those of glass
    style = {"color": colours[order], "linewidths": 0.6 * opaque, "antialiaseds": opaque}
    style["joinstyle"] = "round"
    axes.add_collection(PolyCollection(shapes, **style))  # type: ignore[arg-type]
    if scene.has_point_source:
        axes.plot(0, 0, "o", color=OUTLINE_COLOUR, markersize=5)
    halo = [withStroke(linewidth=3, foreground="white")]
    for text, point in scene.labels.items():
        x, y, _ = scene.view @ point
        axes.text(x, y, text, ha="center", va="center", path_effects=halo)
    low, high = scene.box
    size = (high - low)[:2].max()
    _draw_scale(axes, scene, low[:2] + size * np.array([0.05, -0.1]), high[0], size)
    below, above = size * np.array([[0.04, 0.15], [0.04, 0.02]])
    axes.update_datalim([low[:2] - below, high[:2] + above])
    axes.margins(0.03)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()


def _pieces(scene: Scene) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Triangles and their colours. A piece of a line is a triangle with no area.

    Last come shifts in depth, so that a mirror's back hides the ends of rays and its face does not.
    """
    corners = []
    colours = []
    shifts = []
    for mirror, lit, back in scene.skins:
        cos = np.nan_to_num(mirror.normals[mirror.triangles].mean(axis=1) @ scene.view[2])[:, None]
        shifts.append(-np.sign(cos[:, 0]))
        corners.append(mirror.points[mirror.triangles])
        colours.append(np.where(cos > 0, lit, back) * (1 - (1 - abs(cos)).clip(0) * _SHADE))
    legs = [np.linspace(scene.rays[:, k], scene.rays[:, k + 1], _STEPS + 1) for k in range(3)]
    outlines = ((line, OUTLINE_COLOUR) for line in scene.outlines)
    for line, colour in (*zip(legs, RAY_COLOURS, strict=True), *outlines):
        start = line[:-1].reshape(-1, 3)
        end = line[1:].reshape(-1, 3)
        corners.append(np.stack([start, (start + end) / 2, end], axis=1))
        colours.append(np.tile([*colour, 1], (len(start), 1)))
        shifts.append(np.zeros(len(start)))
    return np.concatenate(corners), np.concatenate(colours), np.concatenate(shifts)


def _draw_scale(axes: Axes, scene: Scene, corner: np.ndarray, right: float, size: float) -> None:
    length = round_step(size / 3.99, 1)
    axes.plot([right - length, right], [corner[1]] * 2, color=OUTLINE_COLOUR, linewidth=2)
    label = f"{length:g} {scene.units}"
    axes.text(right - length / 2, corner[1] + 0.012 * size, label, ha="center")
    taken: list[np.ndarray] = []
    for k, arm in enumerate(0.06 * size * scene.view[:2].T):
        axes.plot(*np.c_[corner, corner + arm], color="0.45", linewidth=0.9)
        step = 0.022 * size * np.array([np.cos(turn := np.arctan2(*arm[::-1])), np.sin(turn)])
        at = corner + arm + step
        while any(np.hypot(*(at - other)) < 0.04 * size for other in taken):  # two axes in line
            at = at + step
        taken.append(at)
        axes.text(at[0], at[1], f"e{k + 1}", ha="center", va="center", color="0.35", size="small")
