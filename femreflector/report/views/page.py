"""report.html: one file that needs no network. All text passes through `escape`."""

import base64
import hashlib
import json
import re
from collections.abc import Callable, Sequence
from html import escape
from importlib.resources import files
from typing import Any

import numpy as np
import tomlkit

from femreflector.cad.shop import ShopFigures
from femreflector.design.design import Design
from femreflector.formats.report_file import Report
from femreflector.formats.report_words import is_collimated
from femreflector.report import wording
from femreflector.report.views import frame_plots, plots, tables, wave_plots
from femreflector.report.views.figures import single
from femreflector.report.views.plots import patterns
from femreflector.report.views.scene import OUTLINE_COLOUR, Scene
from femreflector.report.wording import mood
from femreflector.systems.parts import Parts

# The viewer gets coordinates as whole numbers, which are short, with so many across the scene.
_GRID = 20_000
_PIECES_PER_LEG = 24  # so that a ray can pass before one thing and behind another

_VIEWER = """<canvas id="view" tabindex="0" role="img" aria-label="Faces and rays in 3D"></canvas>
<p class="note"><button id="closer" aria-label="Zoom in">+</button>\
<button id="farther" aria-label="Zoom out">−</button><button id="reset">Reset</button>
True to scale, but a long beam is cut short where it is marked "beam". Drag,
or use the arrow keys, to turn it. The back of a mirror is grey.</p>"""


def page(design: Design, report: Report, shop: Sequence[ShopFigures], scene: Scene) -> str:
    css = files(__package__).joinpath("page.css").read_text("utf-8")
    script = files(__package__).joinpath("viewer.js").read_text("utf-8")
    policy = _security_policy(script)
    name = report.get("input", {}).get("file") or design.problem.system.parts.title
    body = "\n".join(
        f"<section><h2>{escape(title)}</h2>\n{content}</section>"
        for title, content in _sections(design, report, shop).items()
        if content
    )
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<link rel="icon" href="data:,">
<title>{escape(name)}: {escape(report["headline"])}</title>
<style>{css}</style>
</head>
<body>
{_verdict(report, name)}
{body}
<footer>Made by femreflector {escape(report["version"])}. All figures are in report.json.</footer>
<script id="scene" type="application/json">{_scene_json(scene)}</script>
<script>{script}</script>
</body>
</html>
"""


def _security_policy(script: str) -> str:
    """A Content Security Policy under which the page loads nothing, and runs only this script."""
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return (
        "default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
        f"script-src 'sha256-{digest}'"
    )


def _verdict(report: Report, name: str) -> str:
    lines = [
        wording.delivered_line(report),
        wording.light_line(report),
        wording.outgoing_line(report),
    ]
    if "emitter_trace" in report:
        lines.append(f"with the source as a {wording.emitter_line(report)}")
    main_figures = "; ".join(line for line in lines if line)

    items = [f"<li><b>Unfit:</b> {_prose(text)}</li>" for text in report["failures"]]
    items += [f"<li><b>Warning:</b> {_prose(text)}</li>" for text in report["warnings"]]
    messages = f"<ul>{''.join(items)}</ul>" if items else ""
    return (
        f'<header class="{mood(report)}"><h1>{escape(report["headline"])}</h1>'
        f"<p><b>{escape(name)}</b>: {escape(main_figures)}</p>"
        f"{messages}</header>"
    )


def _sections(design: Design, report: Report, shop: Sequence[ShopFigures]) -> dict[str, str]:
    """The HTML of each section by its title, in order. An empty section is not shown."""
    parts = design.problem.system.parts
    return {
        "Delivered light": _delivered_section(report, parts),
        "The wave": _wave_section(report),
        "The system that gets built": _as_built_section(report),
        "Source and efficiency": _source_section(design, report),
        f"{parts.noun.capitalize()}s and rays": _VIEWER,
        "The trace with a real emitter, or at another distance": _emitter_section(report),
        "The solve, for ideal rays": _solve_section(design, report),
        "Clearance": _table(tables.clearance_table(report)),
        "For the shop": _shop_section(report, shop, parts),
        "Exports": _table(tables.exports_table(report)),
        "Tolerances": _tolerance_section(report),
        "Problem file": _problem_section(report),
    }


def _delivered_section(report: Report, parts: Parts) -> str:
    wanted, traced = patterns(report, "delivered")
    pictures = _gallery(
        _picture("The wanted pattern", plots.draw_pattern, wanted, "Wanted"),
        _picture("The delivered pattern", plots.draw_pattern, traced, "Delivered"),
        _picture("Section along a1", plots.draw_section, wanted, traced, along=0),
        _picture("Section along a2", plots.draw_section, wanted, traced, along=1),
    )
    note = _note(
        "Misplaced flux is half the sum of |delivered − wanted| over the bins, with lost light. "
        f"Shares are of the flux that {parts.face_name(0)} catches."
    )
    for figures in report["delivered"].get("maps", ()):
        line = wording.map_line(figures, report["units"])
        note += _note(f"The map of {parts.face_name(figures['face'] - 1)} has {line}.")
    return pictures + _table(tables.delivered_table(report)) + note


def _wave_section(report: Report) -> str:
    if "holds" not in report["delivered"]:
        return ""
    pictures = [_picture("The beam from the side", wave_plots.draw_side_view, report)]
    if is_collimated(report):
        pictures.append(_picture("The wavefront", wave_plots.draw_wavefront, report))
    notes = _note(f"On the target: {wording.wave_line(report)}.")
    if "focus" in report:
        notes += _note(f"At the focus: {wording.focus_line(report)}.")
    return _gallery(*pictures) + notes


def _as_built_section(report: Report) -> str:
    if "as_built" not in report:
        return ""
    sentences = [
        f"Spread: {wording.spread_line(report)}",
        f"Built {wording.as_built_line(report)}",
        wording.grade_line(report),
    ]
    paragraphs = "".join(f"<p>{escape(sentence)}.</p>" for sentence in sentences)
    return paragraphs + _table(tables.costs_table(report))


def _source_section(design: Design, report: Report) -> str:
    pictures = [_picture("The source's intensity", plots.draw_intensity, design)]
    for title, values in frame_plots.frame_views(design.problem).items():
        pictures.append(_picture(title, frame_plots.draw_frame, design.problem, values, title))
    picture = _gallery(*pictures)
    readings = "".join(
        _note(f"The {name} was read as {reading}.") for name, reading in report["readings"].items()
    )
    return picture + readings + _table(tables.light_table(report))


def _emitter_section(report: Report) -> str:
    if "emitter_trace" not in report:
        return ""
    return _table(tables.trace_table(report, "emitter_trace"))


def _solve_section(design: Design, report: Report) -> str:
    pictures = _gallery(
        _picture("Convergence", plots.draw_convergence, design),
        _picture("The mapped mesh", plots.draw_mesh, design),
    )
    solver = _table(tables.solver_table(report))
    trace = _table(tables.trace_table(report, "trace"))
    return pictures + solver + trace


def _shop_section(report: Report, shop: Sequence[ShopFigures], parts: Parts) -> str:
    maps = []
    for k, face in enumerate(shop):
        name = parts.face_name(k)
        maps.append(_picture(f"Departure of {name}", plots.draw_departure, face, name))
    stop = _note(f"The stop: {wording.stop_line(report)}.") if "stop" in report else ""
    return _table(tables.shop_table(report)) + stop + _gallery(*maps)


def _tolerance_section(report: Report) -> str:
    if "tolerances" not in report:
        return ""
    return _table(tables.budget_table(report)) + _table(tables.sensitivity_table(report))


def _problem_section(report: Report) -> str:
    """The user's own file, or else one that is written from the report."""
    text = report.get("input", {}).get("text") or tomlkit.dumps(report["problem"])
    return f"<pre>\n{escape(text)}</pre>"


def _picture(description: str, draw: Callable[..., None], *arguments: Any, **keywords: Any) -> str:
    data = base64.b64encode(single(draw, *arguments, **keywords)).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">\n'


def _gallery(*pictures: str) -> str:
    if not pictures:
        return ""
    return f'<div class="pictures">{"".join(pictures)}</div>'


def _prose(text: str) -> str:
    """A message as HTML. What it has between backticks is a command, and is set as code."""
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(text))


def _note(text: str) -> str:
    return f'<p class="note">{_prose(text)}</p>'


def _table(table: tables.Table) -> str:
    if not table.rows:
        return ""
    head = ""
    if table.head:
        head = f"<thead><tr>{_cells('th', table.head)}</tr></thead>"
    body = "\n".join(
        f"<tr><th>{escape(name)}</th>{_cells('td', values)}</tr>" for name, *values in table.rows
    )
    classes = "table wide" if len(table.head) > 3 else "table"
    return f'<div class="{classes}"><table>{head}<tbody>{body}</tbody></table></div>\n'


def _cells(tag: str, texts: Sequence[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def _scene_json(scene: Scene) -> str:
    """The scene as viewer.js reads it. Points are in whole steps from the middle of the scene."""
    low, high = scene.box
    middle = (low + high) / 2 @ scene.view
    step = (high - low).max() / _GRID

    def on_grid(points: np.ndarray) -> list[Any]:
        return _whole_numbers((points - middle) / step)

    def polyline(points: np.ndarray, colour: Sequence[float], pieces: int) -> dict[str, Any]:
        css_colour = "#" + bytes(round(255 * channel) for channel in colour).hex()
        return {"points": on_grid(points), "colour": css_colour, "steps": pieces}

    lines = []
    for ray in scene.rays:
        for leg, colour in enumerate(scene.leg_colours):
            lines.append(polyline(ray[leg : leg + 2], colour, _PIECES_PER_LEG))
    lines += [polyline(outline, OUTLINE_COLOUR, pieces=1) for outline in scene.outlines]

    skins = [
        {
            "points": on_grid(skin.mesh.points),
            "normals": _whole_numbers(100 * skin.mesh.normals),
            "triangles": skin.mesh.triangles.tolist(),
            "lit": skin.lit,
            "back": skin.back,
        }
        for skin in scene.skins
    ]
    data = {
        "mirrors": skins,
        "lines": lines,
        "pointSource": scene.has_point_source,
        "labels": [{"text": text, "point": on_grid(at)} for text, at in scene.labels.items()],
        "view": scene.view.tolist(),
        "extent": _whole_numbers((high - low) / step),
        "step": step,
        "units": scene.units,
    }
    # With no "<" in it, the text cannot close the script element that holds it.
    return json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")


def _whole_numbers(values: np.ndarray) -> list[Any]:
    return np.nan_to_num(values).round().astype(int).tolist()
