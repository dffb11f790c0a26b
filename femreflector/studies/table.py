"""The result of a refinement study: a row for each degree and level, and the observed orders."""

import csv
import html
import math
from dataclasses import asdict, dataclass, field, fields, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from femreflector import checks
from femreflector.errors import InputError
from femreflector.reading.files import FilePath, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ERRORS = ("l2_error", "h1_error", "u_error", "w_error")
OPTICAL = ("w_error", "w_order", "misplaced")  # the columns that plain transport lacks
# The heading and the format of each field of a row that is printed.
COLUMNS = {
    "degree": ("degree", "d"),
    "mesh_size": ("h", ".4f"),
    "nodes": ("nodes", ",d"),
    "iterations": ("iter", "d"),
    "seconds": ("s", ".2f"),
    "functional": ("J", ".1e"),
    "l2_error": ("L2 error", ".2e"),
    "l2_order": ("order", ".2f"),
    "effectivity": ("effectivity", ".2f"),
    "h1_error": ("H1 error", ".2e"),
    "h1_order": ("order", ".2f"),
    "u_error": ("u error", ".2e"),
    "u_order": ("order", ".2f"),
    "w_error": ("w error", ".2e"),
    "w_order": ("order", ".2f"),
    "misplaced": ("misplaced", ".3%"),
}


@dataclass(frozen=True)
class Row:
    """One level. None stands for what was not measured. Each order is from the level before."""

    degree: int
    level: int  # from 1
    side: str  # where the mesh lies; on the "target", the map is the inverse one
    mesh_size: float  # the side of a triangle of mean area, over the radius of the domain
    nodes: int
    iterations: int
    seconds: float
    functional: float
    l2_error: float | None = None  # of the map, with both domains scaled to unit radius
    l2_order: float | None = None
    h1_error: float | None = None
    h1_order: float | None = None
    u_error: float | None = None  # the RMS of face 1 in the problem's units, or of the potential
    u_order: float | None = None
    w_error: float | None = None  # of face 2
    w_order: float | None = None
    misplaced: float | None = None  # traced
    noise: float | None = None  # what the same rays would give for perfect faces
    converged: bool = True
    estimate: float | None = None  # of l2_error, from the design alone
    effectivity: float | None = None  # estimate / l2_error


def with_orders(rows: list[Row], adaptive: bool) -> tuple[Row, ...]:
    """Give each row the observed orders from the level before it. The rows must be sorted."""
    result = rows[:1]
    for coarse, fine in pairwise(rows):
        orders: dict[str, Any] = {}
        if fine.degree == coarse.degree and fine.level == coarse.level + 1:
            for name in ERRORS:
                orders[name.replace("error", "order")] = _order([coarse, fine], name, adaptive)
        result.append(replace(fine, **orders))
    return tuple(result)


def _order(rows: list[Row], error: str, adaptive: bool) -> float | None:
    """The p of error ∝ h^p, by least squares. On adapted meshes h stands for 1/√nodes."""
    sizes = []
    errors = []
    for row in rows:
        value = getattr(row, error)
        if row.converged and value is not None and 0 < value < math.inf:
            sizes.append(row.nodes**-0.5 if adaptive else row.mesh_size)
            errors.append(value)
    if len(set(sizes)) < 2:
        return None
    slope, _ = np.polyfit(np.log(sizes), np.log(errors), deg=1)
    return float(slope)


@dataclass(frozen=True)
class Study:
    """How the errors fall as the mesh is refined. It prints as a table."""

    rows: tuple[Row, ...] = field(repr=False)
    reference: str  # the kind of the exact solution, or "finer levels"
    adaptive: bool
    method: str
    units: str  # empty for plain transport, which has no faces and no trace
    failures: tuple[str, ...] = ()  # levels that did not converge, or could not be had
    warnings: tuple[str, ...] = ()

    @property
    def degrees(self) -> tuple[int, ...]:
        return tuple(dict.fromkeys(row.degree for row in self.rows))

    def fitted_order(self, degree: int, error: str = "l2_error") -> float | None:
        """The slope through all converged levels of one degree; None with fewer than two."""
        if degree not in self.degrees:
            raise InputError(f"degree is {degree!r}, but the study has {list(self.degrees)}")
        rows = [row for row in self.rows if row.degree == degree]
        return _order(rows, checks.choice("error", error, ERRORS), self.adaptive)

    @property
    def title(self) -> str:
        names = {"finer levels": "finer levels", "given": "the given exact map"}
        against = names.get(self.reference, f"the exact {self.reference} solution")
        kind = "Adaptive" if self.adaptive else "Uniform"
        return f"{kind} refinement, against {against}"

    def write_csv(self, path: FilePath) -> None:
        """Write a line for each row, with all digits. What was not measured is left empty."""
        shared = {"reference": self.reference, "method": self.method, "units": self.units}
        with replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, [*(column.name for column in fields(Row)), *shared])
            writer.writeheader()
            writer.writerows(asdict(row) | shared for row in self.rows)

    def plot(self, path: FilePath | None = None) -> "Figure":
        """The log-log plot. A path's suffix sets the format: .png, .pdf or .svg."""
        from femreflector.studies.plot import plot_study

        return plot_study(self, path)

    def to_dict(self) -> dict[str, Any]:
        orders = {
            str(degree): {name: self.fitted_order(degree, name) for name in ERRORS}
            for degree in self.degrees
        }
        plain = {
            name: list(value) if isinstance(value, tuple) else value
            for name, value in asdict(self).items()
        }
        return plain | {"fitted_orders": orders}

    def __str__(self) -> str:
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = []
        for line in cells:
            padded = [cell.rjust(width) for cell, width in zip(line, widths, strict=True)]
            lines.append("  ".join(padded))
        return "\n".join([self.title, *lines, *self._notes()])

    def _repr_html_(self) -> str:
        headings, *lines = self._cells()
        head = _html_row(headings, tag="th")
        body = "".join(_html_row(line, tag="td") for line in lines)
        notes = "<br>".join(map(html.escape, self._notes()))
        return (
            f"<table><caption>{html.escape(self.title)}</caption>"
            f"<thead>{head}</thead><tbody>{body}</tbody></table><p>{notes}</p>"
        )

    def _cells(self) -> list[list[str]]:
        """The table's text, line by line, with the headings first."""
        columns = {name: COLUMNS[name] for name in COLUMNS if self.units or name not in OPTICAL}
        cells = [[heading for heading, _ in columns.values()]]
        for row in self.rows:
            line = {name: _text(getattr(row, name), form) for name, (_, form) in columns.items()}
            if not row.converged:
                line["iterations"] += "!"
            cells.append(list(line.values()))
        return cells

    def _notes(self) -> list[str]:
        is_inverse = any(row.side == "target" for row in self.rows)
        subject = "the inverse map (the mesh is on the target)" if is_inverse else "the map"
        variable = " in 1/sqrt(nodes)" if self.adaptive else ""
        orders = ", ".join(
            f"{_text(self.fitted_order(degree), '.2f')} for degree {degree}"
            for degree in self.degrees
        )
        others = f"u and w: RMS, in {self.units}" if self.units else "u: of the potential, RMS"
        notes = [
            f"L2 and H1: of {subject}, scaled to unit radius. {others}.",
            f"Fitted L2 order{variable}: {orders}.",
        ]

        noise = max((row.noise or 0 for row in self.rows), default=0)
        if noise:
            notes.append(f"Misplaced flux near {noise:.2%} is the noise of the trace.")
        notes += [f"Warning: {message}" for message in self.warnings]
        notes += [f"Failed: {message}" for message in self.failures]
        return notes


def _html_row(cells: list[str], tag: str) -> str:
    tagged = "".join(f"<{tag}>{cell}</{tag}>" for cell in cells)
    return f"<tr>{tagged}</tr>"


def _text(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)
