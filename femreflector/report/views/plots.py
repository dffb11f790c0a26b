"""Single plots, each drawn on the axes it is given. The overview and the page share them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from femreflector.cad.shop import ShopFigures
from femreflector.design.design import Design
from femreflector.formats.report_file import Report
from femreflector.geometry.bins import histogram
from femreflector.geometry.coordinates import to_pairs
from femreflector.problem.flux import caught_flux
from femreflector.raytrace.figures import section_of

BLUE = "#2563b0"
ORANGE = "#e0701a"
GREY = "#8a93a0"
_MOST_EDGES = 60_000  # of a mesh that is drawn as lines; more would fill the plot with ink
_MOST_MARKED_ITERATIONS = 150  # from this many on, the convergence plot has no dots
_MAP_CELLS = 200  # along each side of the map of a face's departure
_SOURCE_REACH = 2.5  # how far the source is plotted, in multiples of its aperture
# The caption for each value of target.seen_from.
VIEWS = {"beam": "seen looking back into the beam", "source": "seen on a wall, from the optics"}


@dataclass(frozen=True, eq=False)
class Pattern:
    """A binned irradiance, with all that is needed to plot it."""

    values: np.ndarray  # indexed [along a1, along a2]
    box: tuple[complex, complex]  # the lower left and the upper right corner
    ceiling: float  # the top of the colour scale
    quantity: str  # the label of the values
    units: str  # those of the box
    seen_from: str = "beam"

    def edges(self, along: int) -> np.ndarray:
        """The edges of the bins along a1 (0) or a2 (1)."""
        diagonal = np.linspace(*self.box, len(self.values) + 1)
        return diagonal.real if along == 0 else diagonal.imag


def patterns(report: Report, name: str) -> tuple[Pattern, Pattern]:
    """The wanted and the traced pattern of one of the report's traces, on one scale."""
    trace = report[name]
    stored = report["patterns"][name]
    wanted = np.nan_to_num(np.array(stored["wanted"], float))
    traced = np.nan_to_num(np.array(stored["traced"], float))

    quantity = f"irradiance ({trace['unit']})"
    if trace["unit"].startswith("1/"):  # the flux is not known
        quantity = "relative irradiance"
        peak = wanted.max()
        wanted = wanted / peak
        traced = traced / peak

    low, high = trace["box"]
    wanted_pattern = Pattern(
        values=wanted,
        box=(complex(*low), complex(*high)),
        ceiling=max(1.15 * wanted.max(), np.quantile(traced, 0.998)),  # a few bins may saturate
        quantity=quantity,
        units=report["units"],
        seen_from=report["problem"]["target"].get("seen_from", "beam"),
    )
    return wanted_pattern, replace(wanted_pattern, values=traced)


def draw_pattern(axes: Axes, pattern: Pattern, title: str, key: bool = True) -> None:
    """Draw the pattern as an image, with a colour bar if `key` is set."""
    low, high = pattern.box
    image = axes.imshow(
        pattern.values.T,
        extent=(low.real, high.real, low.imag, high.imag),
        vmin=0,
        vmax=pattern.ceiling,
        cmap="inferno",
        interpolation="nearest",
        origin="lower",
    )

    margin = 0.04 * (high - low)  # without it, a filled rectangle would show no edge
    low = low - margin
    high = high + margin
    axes.set(xlim=(low.real, high.real), ylim=(low.imag, high.imag), facecolor="black")
    label_plane(axes, title, high - low, ("a1", "a2"), pattern.units, VIEWS[pattern.seen_from])
    axes.xaxis.set_inverted(pattern.seen_from == "source")
    if key:
        colour_key(axes, image, pattern.quantity)


def draw_section(axes: Axes, wanted: Pattern, traced: Pattern, along: int) -> None:
    """Plot both patterns on one line along a1 (0) or a2 (1). Their bins may differ."""
    across = 1 - along
    wanted_row = section_of(wanted.values, along)
    position = wanted.edges(across)[wanted_row : wanted_row + 2].mean()
    containing_row = np.searchsorted(traced.edges(across), position) - 1
    traced_row = int(np.clip(containing_row, 0, traced.values.shape[across] - 1))

    wanted_section = wanted.values.take(wanted_row, axis=across)
    traced_section = traced.values.take(traced_row, axis=across)
    axes.stairs(wanted_section, wanted.edges(along), fill=True, color="#d5dbe3", label="wanted")
    axes.stairs(traced_section, traced.edges(along), color=ORANGE, label="delivered")
    axes.set(xlabel=f"a{along + 1} ({wanted.units})", ylabel=wanted.quantity)
    axes.set_title(f"Section at a{across + 1} = {position:.3g} {wanted.units}")
    _legend_above(axes)


def draw_intensity(axes: Axes, design: Design) -> None:
    """Plot two cuts through the source as it was read, so that a wrong reading is seen."""
    source = design.problem.source
    # A profile that is a function may end at the aperture. A reach of 0 ends the cut there too.
    is_known_outside = caught_flux(design.problem).share is not None
    reach = _SOURCE_REACH if is_known_outside else 0.0
    samples, _ = source.domain.quadrature(32)
    peak = source.brightness(samples).max() or 1.0

    for k, colour in enumerate((BLUE, ORANGE)):
        positions, x, rim = source.cut(k, reach)
        axes.plot(positions, source.brightness(x) / peak, color=colour, label=f"towards e{k + 1}")
        for edge in (-rim, rim):
            axes.axvline(edge, color=colour, linestyle=":", linewidth=0.8)
    axes.set_title("Source; dotted: the aperture")
    xlabel, ylabel = source.cut_labels(design.problem.units)
    axes.set(xlabel=xlabel, ylabel=ylabel)
    _legend_above(axes, fontsize="small")


def _legend_above(axes: Axes, **style: Any) -> None:
    _, top = axes.get_ylim()
    axes.set_ylim(0, 1.2 * top)
    axes.locator_params(axis="x", nbins=5)
    axes.legend(loc="upper center", ncols=2, frameon=False, **style)


def draw_mesh(axes: Axes, design: Design) -> None:
    """Draw the solver's mesh as the map carries it to the other side, with that side's outline."""
    mesh = design.map_field.mesh
    problem = design.solution.problem
    rays = design.rays_on_mesh(mesh.points)
    if design.side == "source":
        mapped_points = rays.y
        outline = problem.target.outline
        axis_names = ("a1", "a2")
        units = problem.units
        view = VIEWS["beam"]
    else:
        mapped_points = rays.x
        outline = problem.aperture
        axis_names = ("x1", "x2")
        units = problem.system.chart.unit_name(problem.units)
        view = "seen looking back at the source"

    _draw_edges(axes, mapped_points, mesh.edges[0])
    axes.fill(*to_pairs(outline.boundary(256)).T, fill=False, color="black", linewidth=0.6)
    axes.margins(0.02)
    low, high = outline.box
    label_plane(axes, "Mapped mesh", high - low, axis_names, units, view)


def _draw_edges(axes: Axes, points: np.ndarray, edges: np.ndarray) -> None:
    """Draw the edges (m, 2) between points (n, 2), or only some points if there are too many."""
    if len(edges) > _MOST_EDGES:
        stride = 1 + len(points) // _MOST_EDGES
        axes.plot(*points[::stride].T, ",", color=BLUE)
        return
    width = float(np.clip(22 / np.sqrt(len(edges)), 0.15, 0.6))
    # All edges make one line, in which a point of NaN after each edge lifts the pen.
    strokes = np.pad(points[edges], [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
    axes.plot(*strokes.reshape(-1, 2).T, color=BLUE, linewidth=width, solid_capstyle="butt")


def draw_convergence(axes: Axes, design: Design) -> None:
    """Plot the functional at each iteration, with one line for the solve on each mesh."""
    line_style = ".-" if design.iterations < _MOST_MARKED_ITERATIONS else "-"
    first_iteration = 0
    in_legend = set()
    for level in design.history:
        if level is design.history[-1]:
            colour = ORANGE
            name = f"last mesh, {level.nodes:,} nodes"
        elif level.stage < 1:
            colour = GREY
            name = "continuation"
        else:
            colour = BLUE
            name = "coarser meshes"
        label = None if name in in_legend else name
        in_legend.add(name)

        values = np.array(level.functional, float)
        shown = np.where(np.isfinite(values) & (values > 0), values, np.nan)  # for a log scale
        steps = first_iteration + np.arange(len(values))
        axes.plot(steps, shown, line_style, color=colour, linewidth=1, markersize=4, label=label)
        first_iteration += level.iterations

    if any(0 < value < np.inf for level in design.history for value in level.functional):
        axes.set_yscale("log")
        low, high = axes.get_ylim()
        room_for_legend = (high / low) ** (0.09 * len(in_legend))
        axes.set_ylim(low, high * room_for_legend)
        axes.legend(frameon=False, fontsize="small", loc="upper right")
        axes.minorticks_off()
    axes.set(title="Convergence", xlabel="iteration", ylabel="functional J")
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.grid(color="0.92")


def draw_departure(axes: Axes, shop: ShopFigures, name: str) -> None:
    """Map how far a face stands proud of its best-fitting conic, seen along its own z axis."""
    xy = shop.points[:, :2]
    x, y = xy.T
    size = np.ptp(xy, axis=0)
    limit = abs(shop.departure).max()
    colours: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}

    # Small triangles are points to the eye, and drawing a million of them takes long. So the nodes
    # are averaged in cells, and only triangles that are larger than a cell are drawn on top.
    corner = complex(x.min(), y.min())
    box = corner, corner + complex(*size) * (1 + 1e-9)
    counts = histogram(box, _MAP_CELLS, x + 1j * y, np.ones(len(x)))
    sums = histogram(box, _MAP_CELLS, x + 1j * y, shop.departure)
    means = np.ma.masked_where(counts == 0, sums / counts.clip(min=1))
    edges = np.linspace(*box, _MAP_CELLS + 1)
    image = axes.pcolormesh(edges.real, edges.imag, means.T, **colours)
    widths = [np.ptp(coordinate.take(shop.triangles.T.copy()), axis=0) for coordinate in (x, y)]
    is_large = (widths[0] > size[0] / _MAP_CELLS) | (widths[1] > size[1] / _MAP_CELLS)
    if is_large.any():
        large_triangles = Triangulation(x, y, shop.triangles[is_large])
        axes.tripcolor(large_triangles, shop.departure, shading="gouraud", **colours)

    axes.set_facecolor("0.85")
    title = f"{name.capitalize()}: departure from its conic"
    label_plane(axes, title, complex(*size), ("x", "y"), shop.units, "seen from the air")
    colour_key(axes, image, shop.units)


def label_plane(
    axes: Axes, title: str, size: complex, axis_names: tuple[str, str], units: str, view: str
) -> None:
    """Label the plot of a plane, and make it true to scale unless that would leave a sliver.

    `size` is its width plus i times its height, and `view` says from where it is seen.
    """
    x_name, y_name = axis_names
    width, height = size.real, size.imag
    if 1 / 4 <= width / height <= 4:
        axes.set_aspect("equal")
        xlabel = f"{x_name} ({units})\n{view}"
    else:
        axes.set_aspect("auto")
        axes.set_box_aspect(0.5 if width > height else 1)
        xlabel = f"{x_name} ({units}); not to scale\n{view}"
    axes.set(title=title, xlabel=xlabel, ylabel=f"{y_name} ({units})")
    axes.locator_params(nbins=5)


def colour_key(axes: Axes, image: Any, label: str) -> None:
    axes.figure.colorbar(image, cax=axes.inset_axes((1.04, 0, 0.05, 1)), label=label)
