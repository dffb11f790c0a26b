"""The command line's grammar."""

import argparse
import os
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, NoReturn

from femreflector.errors import InputError

_STATUSES = """exit status:
  0  done
  1  a fault of the program; the message names a file that holds the traceback
  2  bad or infeasible input; nothing is written
  3  computed but unfit: not converged, obstructed, or the delivered light falls short;
     the files are written"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when another flag is added.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def parse(words: list[str] | None) -> argparse.Namespace:
    parser = _Parser(
        prog="femreflector",
        description="Design two freeform mirrors, or one lens, that shape light into a parallel "
        "beam.\nTo begin: femreflector design --example fibre_built --out out",
        epilog=_STATUSES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    release = version("femreflector")
    parser.add_argument("--version", action="version", version=f"%(prog)s {release}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for add, summary in (
        (_design, "solve a problem file, and write the faces and a report"),
        (_example, "list the bundled problem files, or print one"),
        (_export, "write more formats from a stored design, with no new solve"),
        (_trace, "trace a stored design again, or with a real emitter"),
        (_study, "refine the mesh level by level, and measure the order of convergence"),
        (_clear, "find a layout in which nothing stands in the light"),
        (_tolerance, "find how well the parts must be made and aligned"),
    ):
        name = add.__name__.removeprefix("_")
        add(commands.add_parser(name, help=summary, description=f"{summary.capitalize()}."))
    arguments, unknown = parser.parse_known_args(words)
    if arguments.command is None:
        parser.error(f"give a command: {', '.join(commands.choices)}")
    if unknown:
        _refuse(commands.choices[arguments.command], unknown[0])
    return arguments


def _refuse(command: argparse.ArgumentParser, word: str) -> NoReturn:
    from femreflector.checks import suggestion  # it loads numpy

    if not word.startswith("-"):
        command.error(f"{word!r} is one argument too many")
    flags = [flag for flag in command._option_string_actions if flag.startswith("--")]
    raise InputError(f"{word} is not a flag of `{command.prog}`; {suggestion(word, flags)}")


def _design(command: argparse.ArgumentParser) -> None:
    _problem(command, "DIR", "the output folder")
    meaning = "skip the full ray trace and the pictures"
    command.add_argument("--no-trace", action="store_true", help=meaning)
    _formats(command, required=False)
    _rays(command)
    _light(command)


def _example(command: argparse.ArgumentParser) -> None:
    command.add_argument("name", nargs="?", metavar="NAME")


def _export(command: argparse.ArgumentParser) -> None:
    _folder(command)
    _formats(command, required=True)
    _light(command)


def _trace(command: argparse.ArgumentParser) -> None:
    _folder(command)
    _rays(command)
    add = command.add_argument_group(
        "what was delivered, in place of what was designed"
    ).add_argument
    add("--source", type=_path, metavar="OTHER.toml", help="the [source] table of this file")
    for k in (1, 2):
        add(f"--map{k}", type=_path, metavar="FILE", help=f"a measured height error of face {k}")
    _light(command)


def _study(command: argparse.ArgumentParser) -> None:
    _problem(command, "DIR", "the folder for study.csv and study.png")
    add = command.add_argument
    add("--degree", type=_counts, metavar="P,...", help="degrees of the elements: 1, 2 or 3")
    add("--levels", type=_count, metavar="N", help="how many meshes (default: 4)")
    add("--adaptive", action="store_true", help="refine where the error is, not everywhere")
    add("--rays", type=_count, metavar="N", help="for the trace of each level; 0 skips it")


def _clear(command: argparse.ArgumentParser) -> None:
    _problem(command, "NEW.toml", "the problem file to write")
    add = command.add_argument
    usual = "default: a tenth of the smaller face's diameter"
    add("--clearance", type=_number, metavar="LENGTH", help=f"the gap wanted ({usual})")
    keys = "the mirror's or the lens's distance, center, reduced_path_length, thickness, branch"
    add("--keep", action="append", default=[], metavar="KEY,...", help=f"what must stay: {keys}")
    add("--compact", action="store_true", help="find the smallest layout, not the nearest")
    _keep_out(command)


def _tolerance(command: argparse.ArgumentParser) -> None:
    _folder(command)
    command.add_argument("--rays", type=_count, metavar="N", help="for each trace")
    meaning = "what is adjusted to make up for the errors: source, mirror2, lens"
    command.add_argument("--compensate", metavar="PART,...", help=meaning)
    meaning = "commercial, precision or ultra: the shop whose errors are drawn, as by [making]"
    command.add_argument("--grade", metavar="NAME", help=meaning)
    add = command.add_argument_group("the budget: what misalignment may add").add_argument
    add("--max-misplaced", type=_number, metavar="SHARE", help="default: 0.01")
    add("--max-pointing", type=_milliradians, metavar="MRAD", help="default: 1")
    add("--max-divergence", type=_milliradians, metavar="MRAD", help="default: 1")
    add = command.add_argument_group("the yield, with all errors at once").add_argument
    add("--shift", type=_number, metavar="LENGTH", help="draw each shift from +- this")
    add("--tilt", type=_milliradians, metavar="MRAD", help="draw each tilt from +- this")
    add("--form", type=_number, metavar="LENGTH", help="draw each form error (PV) from +- this")
    meaning = "draw each slope error (RMS) from +- this"
    add("--slope", type=_milliradians, metavar="MRAD", help=meaning)
    add("--samples", type=_count, metavar="N", help="default: 100; 0 skips the yield")
    add("--seed", type=_count, metavar="N", help="default: 0")
    _emitter(command)


def _problem(command: argparse.ArgumentParser, out: str, meaning: str) -> None:
    choice = command.add_mutually_exclusive_group(required=True)
    choice.add_argument("spec", nargs="?", type=_path, metavar="SPEC.toml", help="a problem file")
    choice.add_argument("--example", metavar="NAME", help="a bundled one, in its place")
    command.add_argument("--out", required=True, type=_path, metavar=out, help=meaning)


def _folder(command: argparse.ArgumentParser) -> None:
    command.add_argument("folder", type=_path, metavar="DIR", help="a folder that `design` wrote")


def _formats(command: argparse.ArgumentParser, required: bool) -> None:
    add = command.add_argument_group("formats (lengths are in the problem's units)").add_argument
    names = (
        "meshes: stl, ply, obj, gmsh; CAD: step, iges, solid-stl, part; grid sag: zemax, grd; "
        "point table: xyz; drawing sheets: pdf"
    )
    add("--format", action="append", required=required, metavar="NAME,...", help=names)
    add("--thickness", type=_number, metavar="LENGTH", help="of the solids")
    add("--margin", type=_number, metavar="LENGTH", help="of the face past the lit aperture")
    add("--bare-face", action="store_true", help="STEP and IGES hold the face alone, no solid")


def _rays(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("ray trace").add_argument
    add("--rays", type=_count, metavar="N", help="how many, such as 1e7")
    add("--bins", type=_count, metavar="N", help="on each side of the pattern (default: 50)")
    add("--wavelength", type=_number, metavar="NM", help="for the path error and diffraction")
    add("--distance", type=_number, metavar="LENGTH", help="take the pattern on this plane too")
    _emitter(command)


def _emitter(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("a real emitter in place of the point").add_argument
    add("--emitter-radius", type=_number, metavar="LENGTH", help="of a disc")
    add("--emitter-size", type=_size, metavar="W,H", help="of a rectangle, along e1 and e2")
    add("--astigmatism", type=_number, metavar="LENGTH", help="of a laser diode")


def _light(command: argparse.ArgumentParser) -> None:
    meaning = "of each face, 0 to 1, for the efficiency"
    command.add_argument("--reflectance", type=_number, metavar="R", help=meaning)
    _keep_out(command)


def _keep_out(command: argparse.ArgumentParser) -> None:
    meaning = "of the housing round the source"
    command.add_argument("--keep-out", type=_number, metavar="RADIUS", help=meaning)


def _path(text: str) -> Path:
    if not text.strip():
        raise argparse.ArgumentTypeError("the path is empty")
    # No shell expands the ~ of --out=~/mirrors, and those of Windows expand none.
    return Path(os.path.expanduser(text))


def _number(text: str) -> float:
    with suppress(ValueError):
        return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} must be a plain number with no unit, such as 0.5")


def _milliradians(text: str) -> float:
    if not 0 <= _number(text) < 1000:
        raise argparse.ArgumentTypeError(f"{text!r} must lie between 0 and 1000 mrad")
    return _number(text) / 1000


def _count(text: str) -> int:
    with suppress(ValueError):
        if float(text).is_integer():
            return int(float(text))
    raise argparse.ArgumentTypeError(f"{text!r} must be a whole number, such as 4 or 1e6")


def _counts(text: str) -> list[int]:
    return [_count(word) for word in text.split(",")]


def _size(text: str) -> float | tuple[float, ...]:
    sides = tuple(_number(word) for word in text.lower().replace("x", ",").split(","))
    return sides[0] if len(sides) == 1 else sides
