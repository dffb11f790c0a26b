"""The public interface as plain data: names, parameters, members, flags and report keys."""

import dataclasses
import inspect
import io
import json
import re
from contextlib import redirect_stdout

from output_cases import SPEC, small_design

import femreflector as fr
from femreflector.cli import main
from femreflector.formats.problem.keys import KEYS


def parameters(function):
    """Name, kind and default of each, in order. A required one has the default None."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_")
    ]


def signatures():
    public = {name: getattr(fr, name) for name in fr.__all__}
    public |= {f"Design.{name}": getattr(fr.Design, name) for name in ("moved", "rays", "rays_to")}
    return {
        name: parameters(value)
        for name, value in public.items()
        if name not in ("InputError", "DesignWarning")
    }


def members():
    """Of each public class, and of each kind of result."""
    design = small_design()
    traced = fr.trace(design, rays=1000, wavelength=10_000)
    study = fr.refinement_study(design.problem, degree=1, levels=1, rays=0)
    tolerances = fr.tolerance(design, rays=500, samples=1)
    layout = fr.Layout(target_distance=20, reduced_path_length=15, first_mirror_distance=10)
    results = {
        "caught_flux": fr.caught_flux(design.problem),
        "clear": fr.clear(design.problem, clearance=0.01),
        "clearance": fr.clearance(design),
        "conic_solution": fr.conic_solution(
            half_angle=20, target=fr.Target(fr.Disc(2)), layout=layout
        ),
        "delivered": fr.delivered(design),
        "delivered.figures": traced.figures,
        "history": design.history[0],
        "obstruction": fr.obstruction(design),
        "propagate": traced.diffraction.wave,
        "rays": design.rays([[0, 0]]),
        "refinement_study": study,
        "refinement_study.rows": study.rows[0],
        "shop_figures": fr.shop_figures(design)[0],
        "sweep": fr.sweep(abs, [1])[0],
        "tolerance": tolerances,
        "tolerance.sensitivities": tolerances.sensitivities[0],
        "trace": traced,
        "trace.diffraction": traced.diffraction,
    }
    classes = {name: getattr(fr, name) for name in fr.__all__}
    classes |= {name: type(result) for name, result in results.items()}
    return {
        name: sorted(
            member
            for member in {*dir(kind), *(field.name for field in dataclasses.fields(kind))}
            if not member.startswith("_")
        )
        for name, kind in classes.items()
        if dataclasses.is_dataclass(kind)
    }


def flags():
    """Every flag that a command's help lists, as "command flag"."""
    found = set()
    for command in ("", "design", "example", "export", "trace", "study", "clear", "tolerance"):
        with redirect_stdout(io.StringIO()) as text:
            main([*command.split(), "--help"])
        found |= {f"{command} {flag}" for flag in re.findall(r"(?m)^  (--[\w-]+)", text.getvalue())}
    return sorted(found)


def problem_keys():
    """Every key of a problem file, as "table.key"."""
    return sorted({f"{table}.{key}" for table, keys in KEYS.items() for key in keys})


def report_keys(folder):
    """The path of every key in the report of a run that fills all its parts."""
    (folder / "spec.toml").write_text(SPEC)
    out = str(folder / "out")
    design = "--rays 2000 --wavelength 10000 --emitter-radius 0.01 --reflectance 0.9 --keep-out 0.1"
    main(["design", str(folder / "spec.toml"), "--out", out, "--format", "xyz", *design.split()])
    main(["tolerance", out, "--rays", "500", "--samples", "2"])
    return sorted(set(_paths(json.loads((folder / "out" / "report.json").read_text()))))


def _paths(value, prefix=""):
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{prefix}/{key}"
            yield from _paths(item, f"{prefix}/{key}")
    elif isinstance(value, list):
        for item in value:
            yield from _paths(item, prefix)
