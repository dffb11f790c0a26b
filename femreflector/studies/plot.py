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
_MARKERS = {1: "o", 2: "s", 3: "^"}  # by degree


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook draws a plain Figure only once pyplot has been used."""
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=80)
        return buffer.getvalue()


def plot_study(study: Any, path: FilePath | None = None) -> Figure:
    """Plot a Study's errors, functional and misplaced flux, in a panel each."""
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
    if not study.units:  # plain transport has no faces and no trace
        titles["u_error"] = "RMS error of the potential"
        del titles["w_error"], titles["misplaced"]

    columns = len(titles) // 2
    figure = _Figure(figsize=(4 * columns, 7.5), layout="constrained")
    figure.suptitle(study.title)
    for axes, (name, title) in zip(figure.subplots(2, columns).flat, titles.items(), strict=True):
        axes.set_title(title, fontsize=11)
        _panel(axes, study, name)
    if path is not None:
        with replacing(path) as scratch:
            figure.savefig(scratch, dpi=120)
    return figure


def _panel(axes: Axes, study: Any, name: str) -> None:
    """Draw the rows' field of this name, with one curve for each degree."""
    rows = [row for row in study.rows if (getattr(row, name) or 0) > 0]
    if not rows:
        axes.text(0.5, 0.5, "not measured", ha="center", transform=axes.transAxes)
        axes.set_axis_off()
        return

    def coordinates(some_rows: list) -> tuple[list, list]:
        x = [row.nodes if study.adaptive else row.mesh_size for row in some_rows]
        y = [getattr(row, name) for row in some_rows]
        return x, y

    for degree in dict.fromkeys(row.degree for row in rows):
        label = f"degree {degree}"
        order = study.fitted_order(degree, name) if name.endswith("_error") else None
        if order is not None:
            label += f": order {order:.2f}"
        x, y = coordinates([row for row in rows if row.degree == degree])
        axes.loglog(x, y, marker=_MARKERS[degree], color=f"C{degree - 1}", label=label)

    unconverged = [row for row in rows if not row.converged]
    if unconverged:
        x, y = coordinates(unconverged)
        axes.loglog(x, y, "rx", markersize=12, label="not converged")
    noise = max(row.noise or 0 for row in rows)
    if name == "misplaced" and noise:
        axes.axhline(noise, color="grey", linestyle=":", label="noise of the trace")

    axes.set_xlabel("nodes" if study.adaptive else "mesh size h")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3) if study.adaptive else (1, 2, 5)))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.7g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)
    axes.legend(fontsize=9)
