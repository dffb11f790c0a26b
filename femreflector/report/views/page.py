"""report.html: one file that needs no network. All text passes through `escape`."""

import base64
import hashlib
import json
import re
from collections.abc import Callable, Iterator, Sequence
from html import escape
from importlib.resources import files
from typing import Any

import numpy as np
import tomlkit

from femreflector.cad.shop import ShopFigures
from femreflector.design.design import Design
from femreflector.formats.report_file import Report
from femreflector.report import wording
from femreflector.report.views import plots, tables, wave_plots
from femreflector.report.views.figures import single
from femreflector.report.views.plots import patterns
from femreflector.report.views.scene import OUTLINE_COLOUR, RAY_COLOURS, Scene
from femreflector.report.wording import mood

_GRID = 20_000  # whole steps across the scene, which keeps its coordinates short

_VIEWER = """<canvas id="view" tabindex="0" role="img" aria-label="Faces and rays in 3D"></canvas>
<p class="note"><button id="closer" aria-label="Zoom in">+</button>\
<button id="farther" aria-label="Zoom out">−</button><button id="reset">Reset</button>
True to scale, but a long beam is cut short where it is marked "beam". Drag,
or use the arrow keys, to turn it. The back of a mirror is grey.</p>"""


def page(design: Design, report: Report, shop: Sequence[ShopFigures], scene: Scene) -> str:
    css = files(__package__).joinpath("page.css").read_text("utf-8")
    script = files(__package__).joinpath("viewer.js").read_text("utf-8")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
    policy += f"script-src 'sha256-{digest}'"
    kind = design.problem.system.parts.title
    name = report.get("input", {}).get("file") or kind
    body = "\n".join(
        f"<section><h2>{escape(title)}</h2>\n{content}</section>"
        for title, content in _sections(design, report, shop)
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


def _verdict(report: Report, name: str) -> str:
    lines = [
        wording.delivered_line(report),
        wording.light_line(report),
        wording.outgoing_line(report),
    ]
    if "emitter_trace" in report:
        lines.append(f"with the source as a {wording.emitter_line(report)}")
    messages = "".join(
        f"<li><b>{label}:</b> {_prose(message)}</li>"
        for label, kind in (("Unfit", "failures"), ("Warning", "warnings"))
        for message in report[kind]
    )
    return (
        f'<header class="{mood(report)}"><h1>{escape(report["headline"])}</h1>'
        f"<p><b>{escape(name)}</b>: {escape('; '.join(filter(None, lines)))}</p>"
        f"{f'<ul>{messages}</ul>' if messages else ''}</header>"
    )


def _sections(
    design: Design, report: Report, shop: Sequence[ShopFigures]
) -> Iterator[tuple[str, str]]:
    noun = design.problem.system.parts.noun
    note = (
        "Misplaced flux is half the sum of |delivered − wanted| over the bins, with lost light. "
        f"Shares are of the flux that {noun} 1 catches."
    )
    light = _patterns(report) + _table(tables.delivered_table(report))
    yield "Delivered light", light + _note(note)
    if "holds" in report["delivered"]:
        side = _picture("The beam from the side", wave_plots.draw_side_view, report)
        front = _picture("The wavefront", wave_plots.draw_wavefront, report)
        note = f"On the target: {wording.wave_line(report)}."
        yield "The wave", _gallery(side + front) + _note(note)
    if "as_built" in report:
        said = f"Spread: {wording.spread_line(report)}", f"Built {wording.as_built_line(report)}"
        notes = "".join(f"<p>{escape(line)}.</p>" for line in (*said, wording.grade_line(report)))
        yield "The system that gets built", notes + _table(tables.costs_table(report))
    lines = [f"The {name} was read as {line}." for name, line in report["readings"].items()]
    readings = "".join(map(_note, lines))
    source = _gallery(_picture("The source's intensity", plots.draw_intensity, design))
    yield "Source and efficiency", source + readings + _table(tables.light_table(report))
    yield f"{noun.capitalize()}s and rays", _VIEWER
    if "emitter_trace" in report:
        table = _table(tables.trace_table(report, "emitter_trace"))
        yield "The trace with a real emitter, or at another distance", table
    solve = _picture("Convergence", plots.draw_convergence, design)
    solve += _picture("The mapped mesh", plots.draw_mesh, design)
    both = tables.solver_table(report), tables.trace_table(report, "trace")
    yield "The solve, for ideal rays", _gallery(solve) + "".join(map(_table, both))
    yield "Clearance", _table(tables.clearance_table(report))
    maps = "".join(
        _picture(f"Departure of {noun} {k}", plots.draw_departure, figures, f"{noun} {k}")
        for k, figures in enumerate(shop, 1)
    )
    stop = _note(f"The stop: {wording.stop_line(report)}.") if "stop" in report else ""
    yield "For the shop", _table(tables.shop_table(report)) + stop + _gallery(maps)
    yield "Exports", _table(tables.exports_table(report))
    if "tolerances" in report:
        both = tables.budget_table(report), tables.sensitivity_table(report)
        yield "Tolerances", "".join(map(_table, both))
    text = report.get("input", {}).get("text") or tomlkit.dumps(report["problem"])
    yield "Problem file", f"<pre>\n{escape(text)}</pre>"


def _patterns(report: Report) -> str:
    wanted, traced = patterns(report, "delivered")
    pictures = [
        _picture("The wanted pattern", plots.draw_pattern, wanted, "Wanted"),
        _picture("The delivered pattern", plots.draw_pattern, traced, "Delivered"),
        _picture("Section along a1", plots.draw_section, wanted, traced, 0),
        _picture("Section along a2", plots.draw_section, wanted, traced, 1),
    ]
    return _gallery("".join(pictures))


def _picture(description: str, draw: Callable[..., None], *arguments: Any) -> str:
    data = base64.b64encode(single(draw, *arguments)).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">\n'


def _gallery(pictures: str) -> str:
    return f'<div class="pictures">{pictures}</div>' if pictures else ""


def _prose(text: str) -> str:
    """Messages put commands between backticks."""
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(text))


def _note(text: str) -> str:
    return f'<p class="note">{_prose(text)}</p>'


def _table(table: tables.Table) -> str:
    if not table.rows:
        return ""
    head = "".join(f"<th>{escape(cell)}</th>" for cell in table.head)
    rows = "\n".join(
        f"<tr><th>{escape(name)}</th>{''.join(f'<td>{escape(cell)}</td>' for cell in cells)}</tr>"
        for name, *cells in table.rows
    )
    head = head and f"<thead><tr>{head}</tr></thead>"
    kind = "table wide" if len(table.head) > 3 else "table"
    return f'<div class="{kind}"><table>{head}<tbody>{rows}</tbody></table></div>\n'


def _scene_json(scene: Scene) -> str:
    low, high = scene.box
    middle = (low + high) / 2 @ scene.view
    step = (high - low).max() / _GRID

    def whole(values: np.ndarray) -> list[Any]:
        return np.nan_to_num(values).round().astype(int).tolist()

    def placed(points: np.ndarray) -> list[Any]:
        return whole((points - middle) / step)

    def line(points: np.ndarray, colour: Sequence[float], steps: int) -> dict[str, Any]:
        css = "#" + bytes(round(255 * c) for c in colour).hex()
        return {"points": placed(points), "colour": css, "steps": steps}

    lines = [line(ray[k : k + 2], RAY_COLOURS[k], 24) for ray in scene.rays for k in range(3)]
    data = {
        "mirrors": [
            {
                "points": placed(mirror.points),
                "normals": whole(100 * mirror.normals),
                "triangles": mirror.triangles.tolist(),
                "lit": lit,
                "back": back,
            }
            for mirror, lit, back in scene.skins
        ],
        "lines": [*lines, *(line(each, OUTLINE_COLOUR, 1) for each in scene.outlines)],
        "pointSource": scene.has_point_source,
        "labels": [{"text": text, "point": placed(at)} for text, at in scene.labels.items()],
        "view": scene.view.tolist(),
        "extent": whole((high - low) / step),
        "step": step,
        "units": scene.units,
    }
    return json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
