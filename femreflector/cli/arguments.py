"""The command line's grammar."""

import argparse
import os
import re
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
        # Before Python 3.14, argparse takes a value such as -1,2 for a flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def parse(words: list[str] | None) -> argparse.Namespace:
    parser = _Parser(
        prog="femreflector",
        description="Design freeform mirrors or a lens that shape light into a wanted pattern."
        "\nTo begin: femreflector design --example fibre_built --out out",
        epilog=_STATUSES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    release = version("femreflector")
    parser.add_argument("--version", action="version", version=f"%(prog)s {release}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, add_arguments, summary in (
        ("design", _design, "solve a problem file, and write the faces and a report"),
        ("example", _example, "list the bundled problem files, or print one"),
        ("export", _export, "write more formats from a stored design, with no new solve"),
        ("trace", _trace, "trace a stored design again, or with a real emitter"),
        ("study", _study, "refine the mesh level by level, and measure the order of convergence"),
        ("clear", _clear, "find a layout in which nothing stands in the light"),
        ("tolerance", _tolerance, "find how well the parts must be made and aligned"),
    ):
        command = commands.add_parser(name, help=summary, description=f"{summary.capitalize()}.")
        add_arguments(command)

    arguments, unknown = parser.parse_known_args(words)
    if arguments.command is None:
        parser.error(f"give a command: {', '.join(commands.choices)}")
    if unknown:
        _refuse_unknown(commands.choices[arguments.command], unknown[0])
    return arguments


def _refuse_unknown(command: argparse.ArgumentParser, word: str) -> NoReturn:
    from femreflector.checks import suggestion  # imported late, as it loads numpy

    if not word.startswith("-"):
        command.error(f"{word!r} is one argument too many")
    flags = [flag for flag in command._option_string_actions if flag.startswith("--")]
    raise InputError(f"{word} is not a flag of `{command.prog}`; {suggestion(word, flags)}")


# The arguments of each command.


def _design(command: argparse.ArgumentParser) -> None:
    _add_problem(command, out_metavar="DIR", out_help="the output folder")
    command.add_argument(
        "--no-trace", action="store_true", help="skip the full ray trace and the pictures"
    )
    _add_formats(command, required=False)
    _add_ray_trace(command)
    _add_reflectance(command)
    _add_keep_out(command)


def _example(command: argparse.ArgumentParser) -> None:
    command.add_argument("name", nargs="?", metavar="NAME")


def _export(command: argparse.ArgumentParser) -> None:
    _add_folder(command)
    _add_formats(command, required=True)
    _add_reflectance(command)
    _add_keep_out(command)


def _trace(command: argparse.ArgumentParser) -> None:
    _add_folder(command)
    _add_ray_trace(command)
    delivered = command.add_argument_group("what was delivered, in place of what was designed")
    delivered.add_argument(
        "--source", type=_path, metavar="OTHER.toml", help="the [source] table of this file"
    )
    for k in (1, 2):
        delivered.add_argument(
            f"--map{k}", type=_path, metavar="FILE", help=f"a measured height error of face {k}"
        )
    delivered.add_argument(
        "--map-pitch", type=_number, metavar="LENGTH", help="of a map that does not state it"
    )
    delivered.add_argument(
        "--map-center",
        type=_point,
        metavar="X,Y",
        help="where the middle of a map with no coordinates lies on its face (default: 0,0)",
    )
    _add_reflectance(command)
    _add_keep_out(command)


def _study(command: argparse.ArgumentParser) -> None:
    _add_problem(command, out_metavar="DIR", out_help="the folder for study.csv and study.png")
    command.add_argument(
        "--degree", type=_counts, metavar="P,...", help="degrees of the elements: 1, 2 or 3"
    )
    command.add_argument("--levels", type=_count, metavar="N", help="how many meshes (default: 4)")
    command.add_argument(
        "--adaptive", action="store_true", help="refine where the error is, not everywhere"
    )
    command.add_argument(
        "--rays", type=_count, metavar="N", help="for the trace of each level; 0 skips it"
    )


def _clear(command: argparse.ArgumentParser) -> None:
    _add_problem(command, out_metavar="NEW.toml", out_help="the problem file to write")
    command.add_argument(
        "--clearance",
        type=_number,
        metavar="LENGTH",
        help="the gap wanted (default: a tenth of the smaller face's diameter)",
    )
    command.add_argument(
        "--keep",
        action="append",
        default=[],
        metavar="KEY,...",
        help="what must stay: the mirror's or the lens's distance, center, reduced_path_length, "
        "thickness, branch",
    )
    command.add_argument(
        "--compact", action="store_true", help="find the smallest layout, not the nearest"
    )
    _add_keep_out(command)


def _tolerance(command: argparse.ArgumentParser) -> None:
    _add_folder(command)
    command.add_argument("--rays", type=_count, metavar="N", help="for each trace")
    command.add_argument(
        "--compensate",
        metavar="PART,...",
        help="what is adjusted to make up for the errors: source, mirror2, lens, mirror1",
    )
    command.add_argument(
        "--grade",
        metavar="NAME",
        help="commercial, precision or ultra: the shop whose errors are drawn, as by [making]",
    )

    budget = command.add_argument_group("the budget: what misalignment may add")
    budget.add_argument("--max-misplaced", type=_number, metavar="SHARE", help="default: 0.01")
    budget.add_argument("--max-pointing", type=_milliradians, metavar="MRAD", help="default: 1")
    budget.add_argument("--max-divergence", type=_milliradians, metavar="MRAD", help="default: 1")

    sampling = command.add_argument_group("the yield, with all errors at once")
    sampling.add_argument(
        "--shift", type=_number, metavar="LENGTH", help="draw each shift from +- this"
    )
    sampling.add_argument(
        "--tilt", type=_milliradians, metavar="MRAD", help="draw each tilt from +- this"
    )
    sampling.add_argument(
        "--form", type=_number, metavar="LENGTH", help="draw each form error (PV) from +- this"
    )
    sampling.add_argument(
        "--slope",
        type=_milliradians,
        metavar="MRAD",
        help="draw each slope error (RMS) from +- this",
    )
    sampling.add_argument(
        "--samples", type=_count, metavar="N", help="default: 100; 0 skips the yield"
    )
    sampling.add_argument("--seed", type=_count, metavar="N", help="default: 0")
    _add_emitter(command)


# The arguments that several commands share.


def _add_problem(command: argparse.ArgumentParser, out_metavar: str, out_help: str) -> None:
    """Add the problem to read, as a file or a bundled example, and --out."""
    choice = command.add_mutually_exclusive_group(required=True)
    choice.add_argument("spec", nargs="?", type=_path, metavar="SPEC.toml", help="a problem file")
    choice.add_argument("--example", metavar="NAME", help="a bundled one, in its place")
    command.add_argument("--out", required=True, type=_path, metavar=out_metavar, help=out_help)


def _add_folder(command: argparse.ArgumentParser) -> None:
    command.add_argument("folder", type=_path, metavar="DIR", help="a folder that `design` wrote")


def _add_formats(command: argparse.ArgumentParser, required: bool) -> None:
    group = command.add_argument_group("formats (lengths are in the problem's units)")
    group.add_argument(
        "--format",
        action="append",
        required=required,
        metavar="NAME,...",
        help="meshes: stl, ply, obj, gmsh; CAD: step, iges, solid-stl, part; grid sag: zemax, grd; "
        "point table: xyz; sequential system: zmx; drawing sheets: pdf; far field: ies",
    )
    group.add_argument("--thickness", type=_number, metavar="LENGTH", help="of the solids")
    group.add_argument(
        "--margin", type=_number, metavar="LENGTH", help="of the face past the lit aperture"
    )
    group.add_argument(
        "--bare-face", action="store_true", help="STEP and IGES hold the face alone, no solid"
    )


def _add_ray_trace(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("ray trace")
    group.add_argument("--rays", type=_count, metavar="N", help="how many, such as 1e7")
    group.add_argument(
        "--bins", type=_count, metavar="N", help="on each side of the pattern (default: 50)"
    )
    group.add_argument(
        "--wavelength", type=_number, metavar="NM", help="for the path error and diffraction"
    )
    group.add_argument(
        "--distance", type=_number, metavar="LENGTH", help="take the pattern on this plane too"
    )
    _add_emitter(command)


def _add_emitter(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("a real emitter in place of the point")
    group.add_argument("--emitter-radius", type=_number, metavar="LENGTH", help="of a disc")
    group.add_argument(
        "--emitter-size", type=_size, metavar="W,H", help="of a rectangle, along e1 and e2"
    )
    group.add_argument("--astigmatism", type=_number, metavar="LENGTH", help="of a laser diode")


def _add_reflectance(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--reflectance", type=_number, metavar="R", help="of each face, 0 to 1, for the efficiency"
    )


def _add_keep_out(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--keep-out", type=_number, metavar="RADIUS", help="of the housing round the source"
    )


# The types of the arguments' values.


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
    """An angle that is given in milliradians, in radians."""
    angle = _number(text)
    if not 0 <= angle < 1000:
        raise argparse.ArgumentTypeError(f"{text!r} must lie between 0 and 1000 mrad")
    return angle / 1000


def _count(text: str) -> int:
    with suppress(ValueError):
        number = float(text)
        if number.is_integer():
            return int(number)
    raise argparse.ArgumentTypeError(f"{text!r} must be a whole number, such as 4 or 1e6")


def _counts(text: str) -> list[int]:
    return [_count(word) for word in text.split(",")]


def _point(text: str) -> tuple[float, ...]:
    words = text.split(",")
    if len(words) != 2:
        raise argparse.ArgumentTypeError(f"{text!r} must be x and y, such as 0.5,-1")
    return tuple(_number(word) for word in words)


def _size(text: str) -> float | tuple[float, ...]:
    """One side, or several as in "2,3" or "2x3"."""
    sides = tuple(_number(word) for word in text.lower().replace("x", ",").split(","))
    return sides[0] if len(sides) == 1 else sides
