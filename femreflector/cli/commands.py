"""What each command does. A command imports the heavy parts that it alone needs."""

import os
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

from femreflector.design.design import Design
from femreflector.errors import DesignWarning, InputError
from femreflector.fem.threads import one_blas_thread
from femreflector.formats import design_file, report_file
from femreflector.formats.design_file import load
from femreflector.formats.folder import check_writable, locked, publish, staging
from femreflector.formats.problem.reader import (
    example_names,
    example_path,
    read_problem,
    read_source,
)
from femreflector.formats.report_file import check_folder, read_report
from femreflector.pipeline import design_for
from femreflector.problem.emitters import Emitter
from femreflector.problem.problem import Problem
from femreflector.reading.text import read_text
from femreflector.report import output
from femreflector.report.options import (
    OutputOptions,
    ProblemFile,
    SolidOptions,
    check_against,
    format_names,
)
from femreflector.report.summary import summary, tolerance_summary
from femreflector.tolerancing.measured import GridPlacement


class Result(NamedTuple):
    """What a command has to say. Any failure makes its exit status that of an unfit design."""

    text: str
    failures: Sequence[str] = ()
    warnings: Sequence[str] = ()


class _ReadProblem(NamedTuple):
    path: Path
    problem: Problem
    warnings: list[str]  # from reading its file


@one_blas_thread()
def run(arguments: Namespace) -> Result:
    """Run the parsed command. The library's warnings join its own, each of them once."""
    with _collecting_warnings() as collected, _folder_lock(arguments):
        result = _COMMANDS[arguments.command](arguments)
    from_library = [message for message in collected if message not in result.failures]
    distinct = dict.fromkeys([*result.warnings, *from_library])
    return result._replace(warnings=list(distinct))


def _folder_lock(arguments: Namespace) -> AbstractContextManager[None]:
    """A lock on the command's folder, if it has one.

    It lasts for the whole command, so that no other run replaces a design between the time it is
    loaded and the time the results are written.
    """
    if arguments.command in ("design", "study"):
        return locked(arguments.out)
    folder = getattr(arguments, "folder", None)
    if folder is not None and folder.is_dir():
        return locked(folder)
    return nullcontext()


def _design(arguments: Namespace) -> Result:
    spec, problem, read_warnings = _read_problem(arguments)
    problem_file = ProblemFile(spec.name, read_text(spec), read_warnings, spec)
    options = _options(arguments, trace=not arguments.no_trace, afresh=True, given=problem_file)
    check_folder(arguments.out)
    with _naming_in_errors(spec, arguments.out):
        check_against(problem, options)
        design = design_for(problem)
    with _backed_up(design, arguments.out), _naming_in_errors(spec, arguments.out):
        return _write_output(design, arguments.out, options)


@contextmanager
def _backed_up(design: Design, out: Path) -> Iterator[None]:
    """Keep a finished solve in unfinished/, until the block has put the run's files in place."""
    folder = _backup_folder(out)
    backup = folder / design_file.FILE_NAME
    try:
        # The frames are left out, as they need the faces' meshes, which are not yet made.
        design_file.write_design(design, backup, frames=())
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror or error}") from error

    try:
        yield
    except BaseException as error:
        error.add_note(
            f"the solved design is kept in {folder}, and any earlier result in {out} is as it "
            f"was; `femreflector export {folder} --format ...` goes on from there"
        )
        raise

    backup.unlink()
    with suppress(OSError):
        folder.rmdir()


def _backup_folder(out: Path) -> Path:
    """The first of unfinished/, unfinished-2/ and so on that holds no report.

    A backup that has a report was exported later, and is now a result of its own.
    """
    names = ["unfinished", *(f"unfinished-{k}" for k in range(2, 1000))]
    folders = (out / name for name in names)
    return next(folder for folder in folders if not os.path.exists(folder / report_file.FILE_NAME))


def _example(arguments: Namespace) -> Result:
    if arguments.name is not None:
        return Result(read_text(example_path(arguments.name)))

    names = example_names()
    width = max(map(len, names))
    lines = []
    for name in names:
        first_line = read_text(example_path(name)).partition("\n")[0]
        description = first_line.lstrip("# ")
        lines.append(f"{name:<{width}}  {description}")
    return Result("\n".join(lines))


def _export_or_trace(arguments: Namespace) -> Result:
    """Add files or a trace to a stored design's folder."""
    options = _options(arguments, trace=arguments.command == "trace")
    if not (options.trace or options.formats):
        raise InputError("--format is empty; give one or more, such as --format stl,step")
    with _naming_in_errors(arguments.folder):
        design = _load_design(arguments.folder)

    if options.trace:
        source = None
        if arguments.source is not None:
            source = read_source(arguments.source, design.problem)
        maps = arguments.map1, arguments.map2
        placement = GridPlacement(arguments.map_pitch, arguments.map_center)
        if placement != GridPlacement() and not any(maps):
            raise InputError("--map-pitch and --map-center place a map; add --map1 or --map2")
        options = replace(options, source=source, maps=maps, map_placement=placement)
    map_files = [path for path in options.maps if path is not None]
    with _naming_in_errors(arguments.folder, *map_files):
        return _write_output(design, arguments.folder, options)


def _study(arguments: Namespace) -> Result:
    from femreflector.studies.refinement import refinement_study

    spec, problem, read_warnings = _read_problem(arguments)
    check_writable(arguments.out)
    with _naming_in_errors(spec):
        settings = _given(arguments, "degree", "levels", "adaptive", "rays")
        study = refinement_study(problem, **settings)

    with staging(arguments.out) as stage:
        study.write_csv(stage / "study.csv")
        study.plot(stage / "study.png")
        publish(stage)
    text = f"{study}\nWrote study.csv and study.png in {arguments.out}"
    return Result(text, failures=study.failures, warnings=[*read_warnings, *study.warnings])


def _clear(arguments: Namespace) -> Result:
    from femreflector.clearing import clear
    from femreflector.formats.problem.update import write_updated

    spec, problem, read_warnings = _read_problem(arguments)
    if os.path.isdir(arguments.out):
        raise InputError(f"{arguments.out}: is a folder; give --out a file, such as clear.toml")
    check_writable(arguments.out.parent)
    with _naming_in_errors(spec):
        keep = " ".join(arguments.keep).replace(",", " ").split()
        settings = _given(arguments, "clearance", "keep_out", "compact")
        cleared = clear(problem, keep=keep, **settings)

    has_new_aperture = problem.source.aperture_key in cleared.changes
    write_updated(spec, arguments.out, cleared.problem, with_aperture=has_new_aperture)
    without_warnings = replace(cleared, warnings=())  # they go to stderr
    text = f"{without_warnings}\nWrote {arguments.out}, for `femreflector design`"
    return Result(text, warnings=[*read_warnings, *cleared.warnings])


def _tolerance(arguments: Namespace) -> Result:
    from femreflector.tolerancing.tolerances import tolerance

    limits = _given(arguments, "max_misplaced", "max_pointing", "max_divergence")
    budget = {name.removeprefix("max_"): value for name, value in limits.items()}
    ranges = _given(arguments, "shift", "tilt", "form", "slope")
    settings = _given(arguments, "grade", "compensate", "samples", "seed", "rays")
    emitter = _emitter(arguments)
    folder = arguments.folder

    with _naming_in_errors(folder):
        design = _load_design(folder)
        emitter = emitter or design.problem.emitter
        tolerances = tolerance(design, budget=budget, emitter=emitter, **ranges, **settings)
        report_part = tolerances.to_dict()
        report_part["emitter"] = None if emitter is None else asdict(emitter)

        earlier_report = read_report(folder) or {}
        needs_trace = "trace" not in earlier_report  # the report's page cannot do without one
        options = OutputOptions(trace=needs_trace, extra_sections={"tolerances": report_part})
        report = output.write(design, folder, options)
    return Result(tolerance_summary(report, str(folder)), report["failures"], report["warnings"])


_COMMANDS = {
    "design": _design,
    "example": _example,
    "export": _export_or_trace,
    "trace": _export_or_trace,
    "study": _study,
    "clear": _clear,
    "tolerance": _tolerance,
}


def _read_problem(arguments: Namespace) -> _ReadProblem:
    spec = arguments.spec or example_path(arguments.example)
    with _collecting_warnings() as collected:
        problem = read_problem(spec)
    return _ReadProblem(spec, problem, collected)


def _load_design(folder: Path) -> Design:
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a folder; give the one that `design` wrote")
    check_folder(folder)
    return load(folder)


def _given(arguments: Namespace, *names: str) -> dict[str, Any]:
    """Those of these flags that the user set. The library's defaults are thus the only ones."""
    values = {name: getattr(arguments, name, None) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def _emitter(arguments: Namespace) -> Emitter | None:
    flags = _given(arguments, "emitter_radius", "emitter_size", "astigmatism")
    if not flags:
        return None
    return Emitter(**{name.removeprefix("emitter_"): value for name, value in flags.items()})


def _options(arguments: Namespace, **fixed: Any) -> OutputOptions:
    """The output options that the flags give, and those that the command has `fixed`."""
    return OutputOptions(
        formats=format_names(getattr(arguments, "format", None) or ()),
        solids=SolidOptions(**_given(arguments, "thickness", "margin", "bare_face")),
        emitter=_emitter(arguments),
        **_given(arguments, "rays", "bins", "distance", "wavelength", "reflectance", "keep_out"),
        **fixed,
    )


def _write_output(design: Design, folder: Path, options: OutputOptions) -> Result:
    report = output.write(design, folder, options)
    return Result(summary(report, str(folder)), report["failures"], report["warnings"])


@contextmanager
def _naming_in_errors(path: Path, *others: Path) -> Iterator[None]:
    """Put `path` before an InputError, unless that already starts with it or with the `others`."""
    try:
        yield
    except InputError as error:
        prefixes = tuple(f"{name}{end}" for name in (path, *others) for end in (":", os.sep))
        if str(error).startswith(prefixes):
            raise
        raise InputError(f"{path}: {error}") from error


@contextmanager
def _collecting_warnings() -> Iterator[list[str]]:
    """Collect the library's warnings, to show them after the work and not in the midst of it."""
    collected: list[str] = []
    with warnings.catch_warnings():
        warnings.simplefilter("always", DesignWarning)
        show = warnings.showwarning

        def collect(message: Warning | str, category: type[Warning], *place: Any) -> None:
            if not issubclass(category, DesignWarning):
                show(message, category, *place)
            elif str(message) not in collected:
                collected.append(str(message))

        warnings.showwarning = collect  # type: ignore[assignment]
        yield collected
