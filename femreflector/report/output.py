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
from femreflector.findings import Finding, Kind, from_sentences
from femreflector.formats import design_file, report_file
from femreflector.formats.folder import digest, locked, publish, staging
from femreflector.formats.meshes.writer import MESH_FORMATS
from femreflector.formats.problem.reader import named_files
from femreflector.formats.problem.tables import problem_tables
from femreflector.formats.problem.writer import picture_name, write_problem
from femreflector.formats.report_file import Report, plain, read_report
from femreflector.problem.emitters import Emitter
from femreflector.problem.flux import caught_flux
from femreflector.problem.readings import absorption_figures, readings
from femreflector.reading.files import FilePath
from femreflector.report import sections
from femreflector.report.builder import ReportBuilder
from femreflector.report.lens_file_export import faces_as_grids
from femreflector.report.options import (
    SMOOTH_FORMATS,
    OutputOptions,
    ProblemFile,
    SolidOptions,
    check_against,
    format_names,
)
from femreflector.report.record import Record

Digests = dict[str, str]  # the digest of each file's content, by the file's name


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
        Besides vtu: stl, ply, obj, gmsh, step, iges, solid-stl, part, zemax, grd, xyz, zmx,
        pdf or ies.
    trace : bool
        Without it there is no full ray trace, and there are no pictures.
    reflectance : float, optional
        Of each mirror, from 0 to 1, for the efficiency.
    wavelength, emitter, distance : optional
        As for the function `fr.trace`.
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
    """Write every new file to a staging folder, and publish them all at the end.

    Files are `ours` if an earlier run wrote them and they are unchanged. They are `foreign` if they
    are named like our output, but are not ours.
    """
    with staging(folder) as stage, design.solution.analyses.keeping_workspace():
        earlier = read_report(folder) or {}
        fingerprint = sections.fingerprint(design)
        ours = _unclaimed(folder, report_file.intact_files(folder, earlier), options.given)
        resuming = _is_same_design(folder, earlier, ours, fingerprint) and not options.afresh

        record = Record.resumed(earlier if resuming else {}, intact=set(ours))
        _begin_report(record, design, fingerprint, options)
        formats = _formats_to_write(design, folder, options, record, resuming=resuming)
        if not (resuming and design_file.FILE_NAME in ours):
            design_file.save(design, stage)
        if not (resuming and any(name.endswith(".toml") for name in ours)):
            write_problem(design.problem, stage / _free_problem_name(folder, ours))

        builder = ReportBuilder(design, options, record, stage)
        _analyse_and_export(builder, formats)
        staged = [path.name for path in stage.iterdir()]
        foreign = report_file.lookalike_files(folder, [*ours, *staged, *builder.pictures])
        builder.add_verdict(foreign)
        builder.add_pictures()

        _publish(record.json, stage, ours, resuming=resuming)
    return plain(record.json)


def _formats_to_write(
    design: Design, folder: Path, options: OutputOptions, record: Record, *, resuming: bool
) -> list[str]:
    """The formats that were asked for, and those that the folder lacks or holds in an old form."""
    formats = list(options.formats)
    system = design.problem.system
    mesh_files = [folder / f"{system.parts.stem}{k + 1}.vtu" for k in system.faces]
    if not (resuming and all(path.exists() for path in mesh_files)):
        formats.append("vtu")
    if "pdf" in record.exports and "parts" not in record.json:
        formats.append("pdf")  # an earlier release's sheets lack the drawing of the blank
    if "ies" in record.exports and options.reflectance is not None:
        formats.append("ies")  # its intensities depend on the reflectance
    if "zmx" in formats and faces_as_grids(design):
        formats.append("zemax")
    return formats


def _analyse_and_export(builder: ReportBuilder, formats: list[str]) -> None:
    if not builder.design.is_finite:
        text = "the solution is not finite: there are no mirrors"
        builder.add_to_solver(Finding(Kind.SOLVER, text, fatal=True))
        return
    builder.add_meshes([name for name in MESH_FORMATS if name in formats])
    builder.add_checks()
    builder.add_light()
    builder.add_smooth([name for name in SMOOTH_FORMATS if name in formats])
    if "zmx" in formats:
        builder.add_zmx()
    if "ies" in formats:
        builder.add_ies()
    builder.add_stop()


def _publish(report: Report, stage: Path, ours: Digests, *, resuming: bool) -> None:
    """List the folder's files in the report, move the staged ones in, and remove stale ones."""
    written = {path.name: digest(path) for path in stage.iterdir()}
    untouched = ours.keys() - written.keys()
    if not resuming:
        stale = sorted(untouched)
    elif "waves.png" in untouched and "report.html" in written:
        stale = ["waves.png"]  # the pictures were redrawn, and now show rays
    else:
        stale = []
    kept = {name: ours[name] for name in untouched if name not in stale}

    report["folder"]["removed"] = stale
    report["files"] = dict(sorted((kept | written).items()))
    report["patterns"] = report.pop("patterns")  # they are long, so they go last
    report_file.write_report(report, stage)
    publish(stage, remove=stale, last=report_file.FILE_NAME)


def _unclaimed(folder: Path, ours: Digests, given: ProblemFile | None) -> Digests:
    """Our files, less those that a problem file of the user's names. They are the user's now."""
    users_problems = [path for path in folder.glob("*.toml") if path.name not in ours]
    if given and given.path:
        given_is_ours = given.file in ours and given.path.parent.samefile(folder)
        if not given_is_ours:
            users_problems.append(given.path)

    claimed = {path for problem_file in users_problems for path in named_files(problem_file)}
    # A new design.npz holds the data that were read from the old one.
    claimed.discard((folder / design_file.FILE_NAME).resolve())
    return {name: ours[name] for name in ours if (folder / name).resolve() not in claimed}


def _free_problem_name(folder: Path, ours: Digests) -> str:
    """A name for the problem file, so that neither it nor its picture replaces a user's file."""

    def is_free(name: str) -> bool:
        return name in ours or not os.path.lexists(folder / name)

    numbered = (f"problem-as-solved-{k}.toml" for k in count(2))
    names = chain(["problem.toml", "problem-as-solved.toml"], numbered)
    return next(name for name in names if is_free(name) and is_free(picture_name(name)))


def _is_same_design(folder: Path, earlier: Report, ours: Digests, fingerprint: str) -> bool:
    """Whether the earlier report is of this design, and in a format that can be added to."""
    if earlier.get("format") != report_file.FORMAT:
        return False
    if earlier.get("design") == fingerprint:
        return True

    # Loading a design of the first release converts its `fwhm`, which changes its fingerprint.
    # Only that release's reports have no section "stop".
    earlier_source = earlier.get("problem", {}).get("source", {})
    is_converted = "fwhm" in earlier_source and "stop" not in earlier
    if not is_converted or design_file.FILE_NAME not in ours:
        return False
    return sections.fingerprint(design_file.load(folder)) == fingerprint


def _begin_report(record: Record, design: Design, fingerprint: str, options: OutputOptions) -> None:
    """Write afresh all of the report that needs no analysis."""
    record.options = record.options | options.remembered
    given = options.given
    if given is not None:
        findings = from_sentences(Kind.INPUT, failures=(), warnings=given.notes)
        record.add("input", {"file": given.file, "text": given.text}, findings)

    report = record.json
    report |= options.extra_sections | {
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
        "readings": readings(design.problem),
        "absorption": absorption_figures(design.problem),
    }
    report.setdefault("patterns", {})
    record.add("solver", sections.solver_section(design), design.findings)
