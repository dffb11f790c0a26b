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


class Result(NamedTuple):
    text: str
    failures: Sequence[str] = ()
    warnings: Sequence[str] = ()


@one_blas_thread()
def run(arguments: Namespace) -> Result:
    with _noting() as notes, _sole_use_of_folder(arguments):
        result = _COMMANDS[arguments.command](arguments)
    notes = [note for note in notes if note not in result.failures]
    return result._replace(warnings=list(dict.fromkeys([*result.warnings, *notes])))


def _sole_use_of_folder(arguments: Namespace) -> AbstractContextManager[None]:
    """For the whole command, so that no other run replaces a design between its load and write."""
    if arguments.command in ("design", "study"):
        return locked(arguments.out)
    folder = vars(arguments).get("folder")
    return locked(folder) if folder and folder.is_dir() else nullcontext()


def _design(arguments: Namespace) -> Result:
    spec, problem, notes = _problem(arguments)
    given = ProblemFile(spec.name, read_text(spec), notes, spec)
    options = _options(arguments, trace=not arguments.no_trace, afresh=True, given=given)
    check_folder(arguments.out)
    with _naming(spec, arguments.out):
        check_against(problem, options)
        design = design_for(problem)
    with _kept(design, arguments.out), _naming(spec, arguments.out):
        return _written(design, arguments.out, options)


@contextmanager
def _kept(design: Design, out: Path) -> Iterator[None]:
    """Keep a finished solve in unfinished/, until the block has put the run's files in place."""
    names = ("unfinished", *(f"unfinished-{k}" for k in range(2, 1000)))
    # One that has been exported since is a result of its own.
    folder = next(out / n for n in names if not os.path.exists(out / n / report_file.FILE_NAME))
    stored = folder / design_file.FILE_NAME
    try:
        design_file.write_design(design, stored, frames=())  # they wait for the meshes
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
    stored.unlink()
    with suppress(OSError):
        folder.rmdir()


def _example(arguments: Namespace) -> Result:
    if arguments.name is not None:
        return Result(read_text(example_path(arguments.name)))
    names = example_names()
    width = max(map(len, names))
    about = (read_text(example_path(name)).partition("\n")[0].lstrip("# ") for name in names)
    return Result("\n".join(f"{a:<{width}}  {b}" for a, b in zip(names, about, strict=True)))


def _add(arguments: Namespace) -> Result:
    """`export` and `trace`, which add to a stored design's folder."""
    options = _options(arguments, trace=arguments.command == "trace")
    if not (options.trace or options.formats):
        raise InputError("--format is empty; give one or more, such as --format stl,step")
    with _naming(arguments.folder):
        design = _stored(arguments.folder)
    if options.trace:
        other = arguments.source and read_source(arguments.source, design.problem)
        options = replace(options, source=other, maps=(arguments.map1, arguments.map2))
    with _naming(arguments.folder, *filter(None, options.maps)):
        return _written(design, arguments.folder, options)


def _study(arguments: Namespace) -> Result:
    from femreflector.studies.refinement import refinement_study

    spec, problem, notes = _problem(arguments)
    check_writable(arguments.out)
    with _naming(spec):
        settings = _given(arguments, "degree", "levels", "adaptive", "rays")
        study = refinement_study(problem, **settings)
    with staging(arguments.out) as stage:
        study.write_csv(stage / "study.csv")
        study.plot(stage / "study.png")
        publish(stage)
    text = f"{study}\nWrote study.csv and study.png in {arguments.out}"
    return Result(text, study.failures, [*notes, *study.warnings])


def _clear(arguments: Namespace) -> Result:
    from femreflector.clearing import clear
    from femreflector.formats.problem.update import write_updated

    spec, problem, notes = _problem(arguments)
    if os.path.isdir(arguments.out):
        raise InputError(f"{arguments.out}: is a folder; give --out a file, such as clear.toml")
    check_writable(arguments.out.parent)
    with _naming(spec):
        keep = ",".join(arguments.keep).replace(",", " ").split()
        found = clear(problem, keep=keep, **_given(arguments, "clearance", "keep_out", "compact"))
    has_new_aperture = problem.source.aperture_key in found.changes
    write_updated(spec, arguments.out, found.problem, has_new_aperture)
    text = f"{replace(found, warnings=())}\nWrote {arguments.out}, for `femreflector design`"
    return Result(text, (), [*notes, *found.warnings])


def _tolerance(arguments: Namespace) -> Result:
    from femreflector.tolerancing.tolerances import tolerance

    limits = _given(arguments, "max_misplaced", "max_pointing", "max_divergence")
    budget = {name.removeprefix("max_"): value for name, value in limits.items()}
    ranges = _given(arguments, "shift", "tilt", "form", "slope")
    settings = ranges | _given(arguments, "grade", "compensate", "samples", "seed", "rays")
    emitter = _emitter(arguments)
    folder = arguments.folder
    with _naming(folder):
        design = _stored(folder)
        emitter = emitter or design.problem.emitter
        found = tolerance(design, budget=budget, emitter=emitter, **settings)
        part = found.to_dict() | {"emitter": emitter and asdict(emitter)}
        untraced = "trace" not in (read_report(folder) or {})  # the page needs a trace
        options = OutputOptions(trace=untraced, parts={"tolerances": part})
        report = output.write(design, folder, options)
    return Result(tolerance_summary(report, str(folder)), report["failures"], report["warnings"])


_COMMANDS = {
    "design": _design,
    "example": _example,
    "export": _add,
    "trace": _add,
    "study": _study,
    "clear": _clear,
    "tolerance": _tolerance,
}


def _problem(arguments: Namespace) -> tuple[Path, Problem, list[str]]:
    """The problem file, what it holds, and the warnings from reading it."""
    spec = arguments.spec or example_path(arguments.example)
    with _noting() as notes:
        problem = read_problem(spec)
    return spec, problem, notes


def _stored(folder: Path) -> Design:
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a folder; give the one that `design` wrote")
    check_folder(folder)
    return load(folder)


def _given(arguments: Namespace, *names: str) -> dict[str, Any]:
    """The flags that the user set, so that the library's defaults are the only ones."""
    return {name: value for name in names if (value := vars(arguments).get(name)) is not None}


def _emitter(arguments: Namespace) -> Emitter | None:
    given = _given(arguments, "emitter_radius", "emitter_size", "astigmatism")
    return Emitter(**{k.removeprefix("emitter_"): v for k, v in given.items()}) if given else None


def _options(arguments: Namespace, **fixed: Any) -> OutputOptions:
    return OutputOptions(
        formats=format_names(vars(arguments).get("format") or ()),
        solids=SolidOptions(**_given(arguments, "thickness", "margin", "bare_face")),
        emitter=_emitter(arguments),
        **_given(arguments, "rays", "bins", "distance", "wavelength", "reflectance", "keep_out"),
        **fixed,
    )


def _written(design: Design, folder: Path, options: OutputOptions) -> Result:
    report = output.write(design, folder, options)
    return Result(summary(report, str(folder)), report["failures"], report["warnings"])


@contextmanager
def _naming(path: Path, *others: Path) -> Iterator[None]:
    """Put the file's name before an error that does not start with one."""
    try:
        yield
    except InputError as error:
        starts = tuple(f"{name}{end}" for name in (path, *others) for end in (":", os.sep))
        if str(error).startswith(starts):
            raise
        raise InputError(f"{path}: {error}") from error


@contextmanager
def _noting() -> Iterator[list[str]]:
    """Collect the library's warnings, to show them after the work and not in the midst of it."""
    notes: list[str] = []
    with warnings.catch_warnings():
        warnings.simplefilter("always", DesignWarning)
        show = warnings.showwarning

        def note(message: Warning | str, category: type[Warning], *place: Any) -> None:
            if not issubclass(category, DesignWarning):
                show(message, category, *place)
            elif str(message) not in notes:
                notes.append(str(message))

        warnings.showwarning = note  # type: ignore[assignment]
        yield notes
