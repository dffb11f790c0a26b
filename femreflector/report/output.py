"""The output folder: meshes, the stored design, pictures and the report, written as one."""

import os
import warnings
from collections.abc import Iterable
from importlib.metadata import version
from itertools import chain, count
from pathlib import Path

from femreflector.design.design import Design
from femreflector.errors import DesignWarning, InputError
from femreflector.fem.threads import one_blas_thread
from femreflector.findings import Finding, Kind, restored
from femreflector.formats import design_file, report_file
from femreflector.formats.folder import digest, locked, publish, staging
from femreflector.formats.meshes.writer import MESH_FORMATS
from femreflector.formats.problem.reader import named_files
from femreflector.formats.problem.tables import problem_tables
from femreflector.formats.problem.writer import picture_name, write_problem
from femreflector.formats.report_file import Report, plain, read_report
from femreflector.problem.emitters import Emitter
from femreflector.problem.flux import caught_flux
from femreflector.reading.files import FilePath
from femreflector.report import parts
from femreflector.report.builder import ReportBuilder
from femreflector.report.options import (
    SMOOTH_FORMATS,
    OutputOptions,
    ProblemFile,
    SolidOptions,
    check_against,
    format_names,
)
from femreflector.report.record import Record


def export(
    design: Design,
    folder: FilePath,
    formats: str | Iterable[str] = (),
    *,
    trace: bool = True,
    reflectance: float | None = None,
    wavelength: float | None = None,
    emitter: Emitter | None = None,
    distance: float | None = None,
    keep_out: float | None = None,
    thickness: float | None = None,
    margin: float | None = None,
    bare_face: bool = False,
) -> Report:
    """Write the whole output folder. An unfit design is written too.

    Parameters
    ----------
    design : Design
    folder : str or PathLike
    formats : str or iterable of str
        Besides vtu: stl, ply, obj, gmsh, step, iges, solid-stl, part, zemax, grd, xyz or pdf.
    trace : bool
        Without it there is no full ray trace, and there are no pictures.
    reflectance : float, optional
        Of each mirror, from 0 to 1, for the efficiency.
    wavelength, emitter, distance : optional
        As for `trace`.
    keep_out : float, optional
        The radius of the source's housing. All lengths are in the problem's units.
    thickness, margin : float, optional
        Of the solids. A lens's thickness is that of its flange. The defaults keep them out of the
        light.
    bare_face : bool
        STEP and IGES hold the optical face alone.

    Returns
    -------
    dict
        What report.json holds. Each of its "failures" and "warnings" is also issued as a
        DesignWarning.

    Raises
    ------
    InputError
        If a format cannot be had, or the folder cannot be written. Nothing is changed then.

    Examples
    --------
    >>> design = fr.solve(fr.example("uniform_skew"))
    >>> fr.export(design, "out", "stl", trace=False)["status"]
    'good'
    """
    if not isinstance(design, Design) or not isinstance(folder, str | os.PathLike):
        raise InputError("export takes a Design, as solve and load return it, and then a folder")
    options = OutputOptions(
        formats=("vtu", *format_names(formats)),
        solids=SolidOptions(thickness=thickness, margin=margin, bare_face=bare_face),
        trace=trace,
        emitter=emitter,
        distance=distance,
        reflectance=reflectance,
        wavelength=wavelength,
        keep_out=keep_out,
    )
    report = write(design, Path(folder), options)
    for message in (*report["failures"], *report["warnings"]):
        warnings.warn(f"{folder}: {message}", DesignWarning, stacklevel=2)
    return report


@one_blas_thread()
def write(design: Design, folder: Path, options: OutputOptions) -> Report:
    """Add to the folder if it holds this very design, and otherwise replace the one it holds."""
    check_against(design.problem, options)
    with locked(folder):
        report_file.check_folder(folder)
        return _write(design, folder, options)


def _write(design: Design, folder: Path, options: OutputOptions) -> Report:
    with staging(folder) as stage, design.solution.analyses.keeping_workspace():
        earlier = read_report(folder) or {}
        fingerprint = parts.fingerprint(design)
        ours = _unclaimed(folder, report_file.intact_files(folder, earlier), options.given)
        same = earlier.get("format") == report_file.FORMAT and _holds(
            folder, earlier, ours, fingerprint
        )
        same = same and not options.afresh
        record = Record.resumed(earlier if same else {}, set(ours))
        report = _begun(record, design, fingerprint, options)
        builder = ReportBuilder(design, options, record, stage)

        formats = list(options.formats)
        stem = design.problem.system.parts.stem
        if not (same and all((folder / f"{stem}{k}.vtu").exists() for k in (1, 2))):
            formats.append("vtu")
        if "pdf" in record.exports and "parts" not in report:
            formats.append("pdf")  # the sheets of an earlier release show no part
        if not (same and design_file.FILE_NAME in ours):
            design_file.save(design, stage)
        if not (same and any(name.endswith(".toml") for name in ours)):
            write_problem(design.problem, stage / _free_problem_name(folder, ours))
        if not design.is_finite:
            text = "the solution is not finite: there are no mirrors"
            builder.add_to_solver(Finding(Kind.SOLVER, text, fatal=True))
        else:
            builder.add_meshes([name for name in MESH_FORMATS if name in formats])
            builder.add_checks()
            builder.add_light()
            builder.add_smooth([name for name in SMOOTH_FORMATS if name in formats])
            builder.add_stop()
        names = [*ours, *(path.name for path in stage.iterdir()), *builder.pictures]
        builder.add_verdict(report_file.lookalike_files(folder, names))
        builder.add_pictures()

        written = {path.name: digest(path) for path in stage.iterdir()}
        stale = report["folder"]["removed"] = [] if same else sorted(ours.keys() - written.keys())
        if same and "waves.png" in ours.keys() - written.keys() and "report.html" in written:
            stale.append("waves.png")  # the delivered light is no longer a wave
        kept = {name: each for name, each in ours.items() if same and name not in stale}
        report["files"] = dict(sorted((kept | written).items()))
        report["patterns"] = report.pop("patterns")  # long, so last
        report_file.write_report(report, stage)
        publish(stage, remove=stale, last=report_file.FILE_NAME)
    return plain(report)


def _unclaimed(folder: Path, ours: dict[str, str], given: ProblemFile | None) -> dict[str, str]:
    """Our files, less those that a problem file of the user's names. They are the user's now."""
    specs = [path for path in folder.glob("*.toml") if path.name not in ours]
    if given and given.path and not (given.file in ours and given.path.parent.samefile(folder)):
        specs.append(given.path)
    claimed = set().union(*map(named_files, specs))
    # A new design.npz holds the data that were read from the old one.
    claimed.discard((folder / design_file.FILE_NAME).resolve())
    return {name: each for name, each in ours.items() if (folder / name).resolve() not in claimed}


def _free_problem_name(folder: Path, ours: dict[str, str]) -> str:
    """One that is no file of the user's, and nor is the picture that goes with it."""

    def is_free(name: str) -> bool:
        return name in ours or not os.path.lexists(folder / name)

    numbered = (f"problem-as-solved-{k}.toml" for k in count(2))
    names = chain(["problem.toml", "problem-as-solved.toml"], numbered)
    return next(name for name in names if is_free(name) and is_free(picture_name(name)))


def _holds(folder: Path, earlier: Report, ours: dict[str, str], fingerprint: str) -> bool:
    """Whether the earlier report is of this design. A migration changes a design's fingerprint."""
    if earlier.get("design") == fingerprint:
        return True
    migrated = "fwhm" in earlier.get("problem", {}).get("source", {}) and "stop" not in earlier
    return (
        migrated
        and design_file.FILE_NAME in ours
        and parts.fingerprint(design_file.load(folder)) == fingerprint
    )


def _begun(record: Record, design: Design, fingerprint: str, options: OutputOptions) -> Report:
    """Write afresh all that needs no analysis."""
    report = record.json
    record.options = record.options | options.remembered
    if (given := options.given) is not None:
        record.add(
            "input",
            {"file": given.file, "text": given.text},
            restored(Kind.INPUT, (), given.notes),
        )
    report |= options.parts | {
        "program": report_file.PROGRAM,
        "format": report_file.FORMAT,
        "version": version(report_file.PROGRAM),
        "design": fingerprint,
        "units": design.problem.units,
        "index": design.solution.system.glass_index,
        "problem": problem_tables(design.problem),
        "options": record.options,
        "seconds": report.get("seconds", {}) | {"solve": design.seconds},
        "source": caught_flux(design.problem).to_dict(),
        "readings": parts.readings_part(design.problem),
    }
    report.setdefault("patterns", {})
    record.add("solver", parts.solver_part(design), design.findings)
    return report
