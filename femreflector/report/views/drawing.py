"""Drawing sheets as PDF: one for the maker of each part, and one for whoever assembles them.

Positions on a sheet are in millimetres from its lower left corner, and font sizes in points.
"""

import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from femreflector.cad.shop import ShopFigures
from femreflector.design.design import Design
from femreflector.formats.report_file import Report
from femreflector.report.views.figures import style
from femreflector.report.views.layout_plot import draw_layout
from femreflector.report.views.part_views import Paper, draw_part, wireframe
from femreflector.report.views.scene import RIM_RAYS, Scene, scene_of
from femreflector.report.views.sheet_notes import AssemblyNotes, Notes, PartNotes
from femreflector.report.views.tables import Table

SHEET = np.array([420, 297])  # the width and the height of A3
VIEWS = np.array([12, 72, 256, 213])  # the left, bottom, width and height of the box for the views
_BORDER = 10  # from the sheet's edge to its frame
_NOTES_LEFT = 274  # where the notes' headings and names begin
_VALUES_LEFT = 318  # where their values begin
_VALUE_LETTERS = 56  # the most letters in one line of a value
_LINE_PITCH = 4.4  # from one line of text to the next
_HEADING_LINES = 1.6  # the height of a heading, in lines
_DIGIT_WIDTH = 1.85  # in a table
_COLUMN_GAP = 3  # between the columns of a table
_ROWS_IN_COLUMN = 58  # of an equation's coefficients, so that four columns hold the most

# A space within a size such as "12 × 8 mm", which should stay on one line.
_SPACE_IN_SIZE = re.compile(r"(?<=[\d×]) (?=×|\d|[mµn]m\b)")
_UNBREAKABLE_SPACE = "\0"  # stands for a space while textwrap is at work


def write_drawings(
    design: Design, report: Report, shop: Sequence[ShopFigures], folder: Path
) -> None:
    # Font type 42 is TrueType, in which the text can be searched and copied.
    with style(), matplotlib.rc_context({"pdf.fonttype": 42, "text.parse_math": False}):
        for name, pages in groupby(sheets(design, report, shop), key=lambda sheet: sheet[0]):
            with PdfPages(folder / f"{name}.pdf", metadata={"CreationDate": None}) as file:
                for _, figure in pages:
                    file.savefig(figure)


def sheets(
    design: Design, report: Report, shop: Sequence[ShopFigures]
) -> Iterator[tuple[str, Figure]]:
    """The sheets of each part and then that of the assembly, each after the stem of its file."""
    for part in report["parts"]:
        yield part["name"], _part_sheet(design, report, shop, part)
        notes = PartNotes(design.problem, report, part)
        for title, (rows, table) in notes.equations().items():
            yield part["name"], _equation_sheet({title: rows + notes.title_block("A3")[:2]}, table)
    yield "assembly", _assembly_sheet(design, report)


def _part_sheet(
    design: Design, report: Report, shop: Sequence[ShopFigures], part: Report
) -> Figure:
    figure, paper = _empty_sheet()
    faces = design.problem.system.parts.bodies[part["name"]]
    scale = draw_part(paper, VIEWS, part, [shop[k] for k in faces])
    notes = PartNotes(design.problem, report, part)
    _draw_notes(paper, notes.sections(scale))
    _draw_tables(paper, notes.tables())
    return figure


def _equation_sheet(notes: Notes, coefficients: Table) -> Figure:
    """The coefficients run down the sheet, in as many columns as they need."""
    figure, paper = _empty_sheet(has_tables=False)
    _draw_notes(paper, notes)
    rows = coefficients.rows
    left = 14.0
    for start in range(0, len(rows), _ROWS_IN_COLUMN):
        column = Table(rows[start : start + _ROWS_IN_COLUMN], coefficients.head)
        left = _draw_table(paper, column, left, top=SHEET[1] - 14) + 5
    return figure


def _assembly_sheet(design: Design, report: Report) -> Figure:
    figure, paper = _empty_sheet()
    shares_of_sheet = VIEWS / np.r_[SHEET, SHEET]
    draw_layout(figure.add_axes(tuple(shares_of_sheet)), _assembly_scene(design, report))
    notes = AssemblyNotes(design.problem, report)
    _draw_notes(paper, notes.sections())
    _draw_tables(paper, notes.tables())
    return figure


def _assembly_scene(design: Design, report: Report) -> Scene:
    """The scene with the parts' blanks, and with only a few rays on the rim of the light."""
    wireframes = [wireframe(part) for part in report["parts"]]
    scene = scene_of(design, [line for lines in wireframes for line in lines])

    # A part with one face has a dark back. Its name moves there, where it is out of the light.
    labels = dict(scene.labels)
    gap = 0.02 * np.ptp(scene.box, axis=0)[:2].max()
    up = scene.view[1]
    for part, lines in zip(report["parts"], wireframes, strict=True):
        if len(part["faces"]) == 1:
            towards_face = part["axes"][2]
            backwards = -np.copysign(1, up @ towards_face) * up
            points = np.concatenate(lines)
            hindmost = points[(points @ backwards).argmax()]
            name = design.problem.system.parts.body_name(part["name"])
            labels[name] = hindmost + gap * backwards
    return replace(scene, rays=scene.rays[-RIM_RAYS:], labels=labels)


def _empty_sheet(has_tables: bool = True) -> tuple[Figure, Paper]:
    """A sheet with its frame, and with the rules that set off the notes and the tables."""
    width, height = SHEET
    figure = Figure(figsize=tuple(SHEET / 25.4))  # in inches
    paper = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(0, height))
    paper.set_axis_off()
    frame_size = SHEET - 2 * _BORDER
    paper.add_patch(Rectangle((_BORDER, _BORDER), *frame_size, fill=False, lw=1.2))

    rule_x = _NOTES_LEFT - 4
    paper.plot([rule_x, rule_x], [_BORDER, height - _BORDER], "k", lw=0.6)
    if has_tables:
        paper.plot([_BORDER, rule_x], [VIEWS[1] - 2, VIEWS[1] - 2], "k", lw=0.6)
    return figure, paper


def _draw_notes(paper: Paper, notes: Notes) -> None:
    """Write the notes down the right of the sheet, closer and smaller if they would not fit."""
    lines_by_section = [
        _HEADING_LINES + sum(len(_wrapped(value)) for _, value in rows) for rows in notes.values()
    ]
    available_height = SHEET[1] - 26
    pitch = min(_LINE_PITCH, available_height / sum(lines_by_section))
    font_size = min(8, 2.2 * pitch)

    y = SHEET[1] - 11.0
    for heading, rows in notes.items():
        y -= _HEADING_LINES * pitch
        paper.text(_NOTES_LEFT, y, heading, weight="bold", size=font_size + 2)
        for name, value in rows:
            paper.text(_NOTES_LEFT, y - pitch, name, size=font_size, color="0.3")
            for line in _wrapped(value):
                y -= pitch
                paper.text(_VALUES_LEFT, y, line, size=font_size)


def _wrapped(value: str) -> list[str]:
    """The lines of a note's value. There is always at least one."""
    # The font lacks most of the letters that the name of a user's file may have.
    printable = "".join(c if ord(c) < 256 or c in "−λ√Σ" else "?" for c in value)
    protected = _SPACE_IN_SIZE.sub(_UNBREAKABLE_SPACE, printable)
    lines = textwrap.wrap(protected, _VALUE_LETTERS, max_lines=5, placeholder=" ...") or [""]
    return [line.replace(_UNBREAKABLE_SPACE, " ") for line in lines]


def _draw_tables(paper: Paper, tables: dict[str, Table]) -> None:
    """Write the tables side by side under the views."""
    top = VIEWS[1] - 8
    left = 14.0
    for title, table in tables.items():
        paper.text(left, top, title, weight="bold", size=9)
        right = _draw_table(paper, table, left, top)
        title_right = left + 1.1 * _DIGIT_WIDTH * len(title)
        left = max(right, title_right) + 8


def _draw_table(paper: Paper, table: Table, left: float, top: float) -> float:
    """Write one table with each column aligned on the right, and return where it ends."""
    right = left
    for column in zip(table.head, *table.rows, strict=True):
        right += _DIGIT_WIDTH * max(map(len, column)) + _COLUMN_GAP
        for line, cell in enumerate(column, start=1):
            y = top - line * _LINE_PITCH - 1
            colour = "0.3" if line == 1 else "k"  # the head is grey
            paper.text(right - _COLUMN_GAP, y, cell, size=8, ha="right", color=colour)
    return right
