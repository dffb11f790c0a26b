"""The log-log plot of a refinement study."""

import io
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from femreflector.errors import InputError
from femreflector.reading.files import FilePath, replacing

SUFFIXES = (".png", ".pdf", ".svg")


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook draws a plain Figure only once pyplot has been used."""
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=80)
        return buffer.getvalue()


def plot_study(study: Any, path: FilePath | None = None) -> Figure:
    """A Study's errors, functional and misplaced flux, in a panel each, by degree."""
    if path is not None and Path(path).suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: a plot's name must end in one of: {', '.join(SUFFIXES)}")
    subject = "inverse map" if any(row.side == "target" for row in study.rows) else "map"
    titles = {
        "l2_error": f"L² error of the {subject}",
        "h1_error": f"H¹ error of the {subject}",
        "functional": "Functional J",
        "u_error": f"Face 1: RMS error of u ({study.units})",
        "w_error": f"Face 2: RMS error of w ({study.units})",
        "misplaced": "Misplaced share of the flux, traced",
    }
    figure = _Figure(figsize=(12, 7.5), layout="constrained")
    figure.suptitle(study.title)
    for axes, (name, title) in zip(figure.subplots(2, 3).flat, titles.items(), strict=True):
        axes.set_title(title, fontsize=11)
        _panel(axes, study, name)
    if path is not None:
        with replacing(path) as scratch:
            figure.savefig(scratch, dpi=120)
    return figure


def _panel(axes: Axes, study: Any, name: str) -> None:
    along = "nodes" if study.adaptive else "mesh_size"
    rows = [row for row in study.rows if (getattr(row, name) or 0) > 0]
    if not rows:
        axes.text(0.5, 0.5, "not measured", ha="center", transform=axes.transAxes)
        axes.set_axis_off()
        return
    points = {row: (getattr(row, along), getattr(row, name)) for row in rows}
    for degree in dict.fromkeys(row.degree for row in rows):
        order = study.fitted_order(degree, name) if name.endswith("_error") else None
        label = f"degree {degree}" + ("" if order is None else f": order {order:.2f}")
        x, y = zip(*(points[row] for row in rows if row.degree == degree), strict=True)
        axes.loglog(x, y, marker="os^"[degree - 1], color=f"C{degree - 1}", label=label)
    if failed := [points[row] for row in rows if not row.converged]:
        axes.loglog(*zip(*failed, strict=True), "rx", markersize=12, label="not converged")
    if name == "misplaced" and (noise := max(row.noise or 0 for row in rows)):
        axes.axhline(noise, color="grey", linestyle=":", label="noise of the trace")
    axes.set_xlabel("nodes" if study.adaptive else "mesh size h")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3) if study.adaptive else (1, 2, 5)))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.7g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)
    axes.legend(fontsize=9)
