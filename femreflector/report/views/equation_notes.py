"""What a drawing sheet says of a face that is an equation. Lengths are written in millimetres."""

import numpy as np

from femreflector.formats.report_file import Report
from femreflector.report.views.tables import Row, Table

CONIC = "c r²/(1 + √(1 − (1 + k) c² r²))"
SUMS = {"asphere": "Σ a (r/R)^p", "polynomial": "Σ a (x/R)^i (y/R)^j"}
HEADS = {"asphere": ("p", "a"), "polynomial": ("i", "j", "a")}
DECIMALS = 10  # of a millimetre: the rounding of 230 terms then adds up to far below a nanometre


def equation_rows(face: Report, part: Report, mm_per_unit: float) -> list[tuple[str, str]]:
    """The formula, its conic and its frame. `face` is the report's entry in `mirrors`."""
    equation = face["equation"]
    part_axes = np.array(part["axes"])
    vertex = mm_per_unit * part_axes @ np.subtract(face["origin"], part["origin"])
    rows = [
        ("Sag", f"z = {CONIC} + {SUMS[equation['surface']]}"),
        ("c", f"{equation['curvature'] / mm_per_unit:.13g} per mm"),
        ("k", f"{equation['conic']:.10g}"),
        ("R", f"{equation['radius'] * mm_per_unit:.12g} mm"),
        ("Origin of the sag", _listed(vertex, decimals=6) + ", in the datum frame"),
    ]
    for name, axis in zip("xyz", np.array(face["axes"]) @ part_axes.T, strict=True):
        rows.append((f"Its {name} axis", _listed(axis, decimals=9)))
    holds = "within the clear aperture; past it, the face runs out smoothly as in the STEP file"
    return [*rows, ("The equation holds", holds)]


def coefficient_table(equation: Report, mm_per_unit: float) -> Table:
    rows: list[Row] = []
    for *powers, coefficient in equation["terms"]:
        rows.append((*map(str, powers), _listed([mm_per_unit * coefficient], DECIMALS)))
    return Table(rows, HEADS[equation["surface"]])


def _listed(values: np.ndarray | list[float], decimals: int) -> str:
    return ", ".join(f"{round(value, decimals) + 0:.{decimals}f}" for value in values)
