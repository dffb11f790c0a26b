"""Whole pictures, as PNG. They use no pyplot, so they need no screen and leave no state.

Panels have fixed places, since a layout engine would draw everything twice.
"""

import io
import textwrap
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from femreflector.cad.shop import ShopFigures
from femreflector.design.design import Design
from femreflector.formats.report_file import Report
from femreflector.formats.report_words import is_collimated
from femreflector.report import wording
from femreflector.report.views import plots, wave_plots
from femreflector.report.views.layout_plot import draw_layout
from femreflector.report.views.plots import patterns
from femreflector.report.views.scene import Scene
from femreflector.report.wording import mood

_STYLE = {
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.titley": 1.0,  # placing a title automatically takes as long as drawing the plot
    "agg.path.chunksize": 10_000,
    "axes.edgecolor": "0.55",
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 5),
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
    "text.color": "#1c2430",
}
_MOOD_COLOURS = {"good": "#1a7f4b", "warned": "#a56a12", "unfit": "#c0281c"}


def style() -> AbstractContextManager[None]:
    """A context in which plots have this package's style, whatever the user's matplotlibrc says."""
    return matplotlib.style.context(_STYLE, after_reset=True)  # type: ignore[arg-type]


def overview(design: Design, report: Report, scene: Scene) -> bytes:
    """The verdict and the layout on the left, and the patterns and the solve on the right."""
    figure = Figure(figsize=(14, 7.4))
    colour = _MOOD_COLOURS[mood(report)]
    figure.text(0.02, 0.945, report["headline"], size=16, weight="bold", color=colour)
    lines = [wording.delivered_line(report), *textwrap.wrap(wording.light_line(report), width=90)]
    figure.text(0.02, 0.92, "\n".join(lines), va="top", color="0.3", size=9, linespacing=1.4)
    message = _first_message(report)
    figure.text(0.02, 0.84, message, va="top", size=9, color=colour, parse_math=False)
    layout_height = 0.77 if message else 0.82
    draw_layout(figure.add_axes((0.01, 0.02, 0.455, layout_height)), scene)

    grid = {"left": 0.52, "right": 0.935, "bottom": 0.1, "top": 0.95, "wspace": 0.3, "hspace": 0.42}
    axes = figure.subplots(2, 2, gridspec_kw=grid)
    wanted, traced = patterns(report, "delivered")
    plots.draw_pattern(axes[0, 0], wanted, "Wanted", key=False)
    plots.draw_pattern(axes[0, 1], traced, "Delivered")
    plots.draw_mesh(axes[1, 0], design)
    convergence = axes[1, 1]
    plots.draw_convergence(convergence, design)
    convergence.set_box_aspect(1)
    convergence.yaxis.set(ticks_position="right", label_position="right")
    return _png(figure, dpi=130)


def _first_message(report: Report) -> str:
    """The first failure, or else the worst warning, cut to two lines. It may be empty."""
    messages = [*report["failures"], *report["warnings"]]
    if not messages:
        return ""
    # The font lacks most of the letters that the name of a user's file may have.
    printable = messages[0].encode("latin-1", "replace").decode("latin-1")
    return textwrap.fill(printable.replace("`", '"'), width=90, max_lines=2, placeholder=" ...")


def departures(shop: Sequence[ShopFigures], noun: str) -> bytes:
    """Each face's departure from its best-fitting conic. `noun` is the word for a face."""
    figure = Figure(figsize=(11, 4.6))
    grid = {"left": 0.07, "right": 0.89, "bottom": 0.16, "wspace": 0.6}
    axes = figure.subplots(1, 2, gridspec_kw=grid)
    for k, face in enumerate(shop):
        plots.draw_departure(axes[k], face, f"{noun} {k + 1}")
    return _png(figure, dpi=110)


def blurred(report: Report) -> bytes:
    """The pattern of a real emitter, or at another distance, beside the wanted one."""
    figure, axes = _three_panels(wording.emitter_line(report), right=0.98, wspace=0.45)
    wanted, traced = patterns(report, "emitter_trace")
    plots.draw_pattern(axes[0], wanted, "Wanted", key=False)
    plots.draw_pattern(axes[1], traced, "Traced")
    plots.draw_section(axes[2], wanted, traced, along=0)
    return _png(figure, dpi=110)


def waves(report: Report) -> bytes:
    """A section through a wave's pattern, the beam from the side, and any wavefront."""
    figure, axes = _three_panels(wording.wave_line(report), right=0.91, wspace=0.5)
    wanted, traced = patterns(report, "delivered")
    plots.draw_section(axes[0], wanted, traced, along=0)
    wave_plots.draw_side_view(axes[1], report)
    if is_collimated(report):
        wave_plots.draw_wavefront(axes[2], report)
    else:
        plots.draw_section(axes[2], wanted, traced, along=1)
    return _png(figure, dpi=110)


def single(draw: Callable[..., None], *arguments: Any, **keywords: Any) -> bytes:
    """One plot for the page, which `draw` makes from new axes and these further arguments."""
    figure = Figure(figsize=(4.8, 3.8))
    axes = figure.add_axes((0.16, 0.17, 0.63, 0.74))
    draw(axes, *arguments, **keywords)
    return _png(figure, dpi=140)


def _three_panels(title: str, right: float, wspace: float) -> tuple[Figure, Any]:
    figure = Figure(figsize=(14, 4.6))
    figure.suptitle(title)
    grid = {"left": 0.05, "right": right, "top": 0.84, "bottom": 0.16, "wspace": wspace}
    return figure, figure.subplots(1, 3, gridspec_kw=grid)


def _png(figure: Figure, dpi: int) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()
