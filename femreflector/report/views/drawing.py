"""Drawing sheets as PDF: one for the maker of each part, and one for whoever assembles them."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from femreflector.cad.shop import ShopFigures
from femreflector.design.design import Design
from femreflector.formats.report_file import Report
from femreflector.report.views.figures import style
from femreflector.report.views.layout_plot import draw_layout
from femreflector.report.views.part_views import Paper, draw_part, wireframe
from femreflector.report.views.scene import Scene, scene_of
from femreflector.report.views.sheet_notes import AssemblyNotes, Notes, PartNotes, part_title
from femreflector.report.views.tables import Table

SHEET = np.array([420, 297])  # A3, in millimetres
VIEWS = np.array([12, 72, 256, 213])  # their left, bottom, width and height on it
_NOTES, _VALUES = 274, 318  # where the notes begin, and their values
_LINE, _COLUMN = 4.4, 56  # millimetres from line to line, and letters of a value
_LETTER = 1.85  # millimetres: the width of a digit in a table


def write_drawings(
    design: Design, report: Report, shop: Sequence[ShopFigures], folder: Path
) -> None:
    # TrueType, so that the text can be searched and copied.
    with style(), matplotlib.rc_context({"pdf.fonttype": 42, "text.parse_math": False}):
        for name, figure in sheets(design, report, shop):
            figure.savefig(folder / f"{name}.pdf", metadata={"CreationDate": None})


def sheets(
    design: Design, report: Report, shop: Sequence[ShopFigures]
) -> Iterator[tuple[str, Figure]]:
    """Each with the stem of its file."""
    for part, faces in zip(
        report["parts"], design.problem.system.parts.bodies.values(), strict=True
    ):
        figure, paper = _sheet()
        scale = draw_part(paper, VIEWS, part, [shop[k] for k in faces])
        notes = PartNotes(design.problem, report, part)
        _draw_notes(paper, notes.sections(scale))
        _draw_tables(paper, notes.tables())
        yield part["name"], figure

    figure, paper = _sheet()
    draw_layout(figure.add_axes(tuple(VIEWS / np.r_[SHEET, SHEET])), _assembled(design, report))
    assembly = AssemblyNotes(design.problem, report)
    _draw_notes(paper, assembly.sections())
    _draw_tables(paper, assembly.tables())
    yield "assembly", figure


def _assembled(design: Design, report: Report) -> Scene:
    """With the blanks and a few rays. A mirror's name stands behind its blank, out of the light."""
    blanks = [wireframe(part) for part in report["parts"]]
    scene = scene_of(design, [line for blank in blanks for line in blank])
    labels = dict(scene.labels)
    gap = 0.02 * np.ptp(scene.box, axis=0)[:2].max()
    for part, blank in zip(report["parts"], blanks, strict=True):
        if len(part["faces"]) == 1:
            away = -np.copysign(1, scene.view[1] @ part["axes"][2]) * scene.view[1]
            points = np.concatenate(blank)
            labels[part_title(part)] = points[(points @ away).argmax()] + gap * away
    return replace(scene, rays=scene.rays[-12:], labels=labels)


def _sheet() -> tuple[Figure, Paper]:
    figure = Figure(tuple(SHEET / 25.4))
    paper = figure.add_axes((0, 0, 1, 1), xlim=(0, SHEET[0]), ylim=(0, SHEET[1]))
    paper.set_axis_off()
    paper.add_patch(Rectangle((10, 10), *SHEET - 20, fill=False, lw=1.2))
    edge = _NOTES - 4
    floor = VIEWS[1] - 2
    paper.plot([edge, edge, np.nan, 10, edge], [10, SHEET[1] - 10, 0, floor, floor], "k", lw=0.6)
    return figure, paper


def _draw_notes(paper: Paper, notes: Notes) -> None:
    def wrapped(value: str) -> list[str]:
        # The font lacks most of the letters that the name of a user's file may have.
        value = "".join(c if ord(c) < 256 or c in "−λ" else "?" for c in value)
        value = re.sub(r"(?<=[\d×]) (?=×|\d|[mµn]m\b)", "\0", value)  # a size stays on one line
        lines = textwrap.wrap(value, _COLUMN, max_lines=5, placeholder=" ...") or [""]
        return [line.replace("\0", " ") for line in lines]

    count = sum(1.6 + sum(len(wrapped(value)) for _, value in rows) for rows in notes.values())
    line = min(_LINE, (SHEET[1] - 26) / count)
    y = SHEET[1] - 11.0
    size = min(8, 2.2 * line)
    for title, rows in notes.items():
        paper.text(_NOTES, y := y - 1.6 * line, title, weight="bold", size=size + 2)
        for name, value in rows:
            paper.text(_NOTES, y - line, name, size=size, color="0.3")
            for text in wrapped(value):
                paper.text(_VALUES, y := y - line, text, size=size)


def _draw_tables(paper: Paper, tables: dict[str, Table]) -> None:
    """Side by side, under the views."""
    left = 14.0
    for title, table in tables.items():
        paper.text(left, top := VIEWS[1] - 8, title, weight="bold", size=9)
        right = left
        for column in zip(table.head, *table.rows, strict=True):
            right += _LETTER * max(map(len, column)) + 3
            for row, cell in enumerate(column, 1):
                colour = "0.3" if row == 1 else "k"
                paper.text(right - 3, top - row * _LINE - 1, cell, size=8, ha="right", color=colour)
        left = max(right, left + 1.1 * _LETTER * len(title)) + 8
