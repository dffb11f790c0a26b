"""Single plots, each drawn on the axes it is given. The overview and the page share them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from femreflector.cad.shop import ShopFigures
from femreflector.design.design import Design
from femreflector.formats.report_file import Report
from femreflector.geometry.coordinates import to_pairs
from femreflector.problem.flux import caught_flux
from femreflector.raytrace.figures import section_of

BLUE, ORANGE, GREY = "#2563b0", "#e0701a", "#8a93a0"
_MOST_EDGES = 60_000  # more would fill the plot with ink
_MAP_CELLS = 200
VIEWS = {"beam": "seen looking back into the beam", "source": "seen on a wall, from the optics"}


@dataclass(frozen=True, eq=False)
class Pattern:
    values: np.ndarray  # indexed [along a1, along a2]
    box: tuple[complex, complex]
    ceiling: float  # of the colour scale
    quantity: str
    units: str
    seen_from: str = "beam"

    def edges(self, along: int) -> np.ndarray:
        edges = np.linspace(*self.box, len(self.values) + 1)
        return edges.imag if along else edges.real


def patterns(report: Report, name: str) -> tuple[Pattern, Pattern]:
    """The wanted and the traced pattern of one of the report's traces, on one scale."""
    trace = report[name]
    stored = report["patterns"][name]
    wanted, traced = (np.nan_to_num(np.array(stored[k], float)) for k in ("wanted", "traced"))
    quantity = f"irradiance ({trace['unit']})"
    if trace["unit"].startswith("1/"):  # the flux is not known
        quantity = "relative irradiance"
        wanted, traced = wanted / wanted.max(), traced / wanted.max()
    low, high = (complex(*corner) for corner in trace["box"])
    ceiling = max(1.15 * wanted.max(), np.quantile(traced, 0.998))
    seen_from = report["problem"]["target"].get("seen_from", "beam")
    rest = (low, high), ceiling, quantity, report["units"], seen_from
    return Pattern(wanted, *rest), Pattern(traced, *rest)


def draw_pattern(axes: Axes, pattern: Pattern, title: str, key: bool = True) -> None:
    low, high = pattern.box
    extent = low.real, high.real, low.imag, high.imag
    style: dict[str, Any] = {"cmap": "inferno", "interpolation": "nearest", "origin": "lower"}
    image = axes.imshow(pattern.values.T, extent=extent, vmin=0, vmax=pattern.ceiling, **style)
    margin = 0.04 * (high - low)  # or a filled rectangle would show no edge
    low = low - margin
    high = high + margin
    axes.set(xlim=(low.real, high.real), ylim=(low.imag, high.imag), facecolor="black")
    plane(axes, title, high - low, "a1", "a2", pattern.units, VIEWS[pattern.seen_from])
    axes.xaxis.set_inverted(pattern.seen_from == "source")
    if key:
        colour_key(axes, image, pattern.quantity)


def draw_section(axes: Axes, wanted: Pattern, traced: Pattern, along: int) -> None:
    index = section_of(wanted.values, along)
    at = wanted.edges(1 - along)[index : index + 2].mean()
    row = np.searchsorted(traced.edges(1 - along), at) - 1
    row = int(np.clip(row, 0, traced.values.shape[1 - along] - 1))
    steps = wanted.values.take(index, 1 - along), wanted.edges(along)
    axes.stairs(*steps, fill=True, color="#d5dbe3", label="wanted")
    steps = traced.values.take(row, 1 - along), traced.edges(along)
    axes.stairs(*steps, color=ORANGE, label="delivered")
    axes.set(xlabel=f"a{along + 1} ({wanted.units})", ylabel=wanted.quantity)
    axes.set_title(f"Section at a{2 - along} = {at:.3g} {wanted.units}")
    _legend_above(axes)


def draw_intensity(axes: Axes, design: Design) -> None:
    """Two cuts through the source as it was read, so that a wrong reading is seen."""
    source = design.problem.source
    known = caught_flux(design.problem).share is not None  # a function may end at the aperture
    peak = source.brightness(source.domain.quadrature(32)[0]).max() or 1.0
    for k, colour in enumerate((BLUE, ORANGE)):
        places, x, rim = source.cut(k, 2.5 * known)
        axes.plot(places, source.brightness(x) / peak, color=colour, label=f"towards e{k + 1}")
        for edge in (-rim, rim):
            axes.axvline(edge, color=colour, linestyle=":", linewidth=0.8)
    axes.set_title("Source; dotted: the aperture")
    along, up = source.cut_labels(design.problem.units)
    axes.set(xlabel=along, ylabel=up)
    _legend_above(axes, fontsize="small")


def _legend_above(axes: Axes, **style: Any) -> None:
    axes.set_ylim(0, 1.2 * axes.get_ylim()[1])
    axes.locator_params(axis="x", nbins=5)
    axes.legend(loc="upper center", ncols=2, frameon=False, **style)


def draw_mesh(axes: Axes, design: Design) -> None:
    """The solver's mesh, carried by the map to the other side."""
    mesh = design.map_field.mesh
    problem = design.solution.problem
    rays = design.rays_on_mesh(mesh.points)
    image = rays.y if design.side == "source" else rays.x
    edges = mesh.edges[0]
    if len(edges) > _MOST_EDGES:
        axes.plot(*image[:: 1 + len(image) // _MOST_EDGES].T, ",", color=BLUE)
    else:
        width = float(np.clip(22 / np.sqrt(len(edges)), 0.15, 0.6))
        strokes = np.pad(image[edges], [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
        axes.plot(*strokes.reshape(-1, 2).T, color=BLUE, linewidth=width, solid_capstyle="butt")
    outline = problem.target.outline if design.side == "source" else problem.aperture
    axes.fill(*to_pairs(outline.boundary(256)).T, fill=False, color="black", linewidth=0.6)
    axes.margins(0.02)
    size = outline.box[1] - outline.box[0]
    if design.side == "source":
        plane(axes, "Mapped mesh", size, "a1", "a2", problem.units, VIEWS["beam"])
    else:
        view = "seen looking back at the source"
        unit = problem.system.chart.unit_name(problem.units)
        plane(axes, "Mapped mesh", size, "x1", "x2", unit, view)


def draw_convergence(axes: Axes, design: Design) -> None:
    """The functional at each iteration. Every solve, on its own mesh, is a line of its own."""
    start = 0
    named = set()
    line = ".-" if design.iterations < 150 else "-"
    for level in design.history:
        colour, name = (GREY, "continuation") if level.stage < 1 else (BLUE, "coarser meshes")
        if level is design.history[-1]:
            colour = ORANGE
            name = f"last mesh, {level.nodes:,} nodes"
        values = np.array(level.functional, float)
        shown = np.where(np.isfinite(values) & (values > 0), values, np.nan)
        steps = start + np.arange(len(values))
        label = None if name in named else name
        axes.plot(steps, shown, line, color=colour, linewidth=1, markersize=4, label=label)
        start += level.iterations
        named.add(name)
    if any(0 < value < np.inf for level in design.history for value in level.functional):
        axes.set_yscale("log")
        low, high = axes.get_ylim()
        axes.set_ylim(low, high * (high / low) ** (0.09 * len(named)))  # room for the legend
        axes.legend(frameon=False, fontsize="small", loc="upper right")
        axes.minorticks_off()
    axes.set(title="Convergence", xlabel="iteration", ylabel="functional J")
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.grid(color="0.92")


def draw_departure(axes: Axes, shop: ShopFigures, name: str) -> None:
    """How far a face stands proud of its best-fitting conic, seen along its own z axis."""
    # Small triangles are points to the eye, and drawing a million of them takes long.
    xy = shop.points[:, :2]
    triangles = shop.triangles
    size = np.ptp(xy, axis=0)
    large = (np.ptp(xy[triangles], axis=1) > size / _MAP_CELLS).any(axis=1)
    limit = abs(shop.departure).max()
    style: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
    cells, x, y = np.histogram2d(xy[:, 0], xy[:, 1], _MAP_CELLS)
    sums = np.histogram2d(xy[:, 0], xy[:, 1], _MAP_CELLS, weights=shop.departure)[0]
    means = np.ma.masked_where(cells == 0, sums / cells.clip(min=1))
    image = axes.pcolormesh(x, y, means.T, **style)
    if large.any():
        mesh = Triangulation(xy[:, 0], xy[:, 1], triangles[large])
        axes.tripcolor(mesh, shop.departure, shading="gouraud", **style)
    axes.set_facecolor("0.85")
    title = f"{name.capitalize()}: departure from its conic"
    plane(axes, title, complex(*size), "x", "y", shop.units, "seen from the air")
    colour_key(axes, image, shop.units)


def plane(axes: Axes, title: str, size: complex, x: str, y: str, units: str, view: str) -> None:
    """True to scale, unless that would leave a sliver. `view` says from where it is seen."""
    slim = not 1 / 4 <= size.real / size.imag <= 4
    axes.set_aspect("auto" if slim else "equal")
    axes.set(title=title, xlabel=f"{x} ({units})\n{view}", ylabel=f"{y} ({units})")
    if slim:
        axes.set_box_aspect(0.5 if size.real > size.imag else 1)
        axes.set_xlabel(f"{x} ({units}); not to scale\n{view}")
    axes.locator_params(nbins=5)


def colour_key(axes: Axes, image: Any, label: str) -> None:
    axes.figure.colorbar(image, cax=axes.inset_axes((1.04, 0, 0.05, 1)), label=label)
