"""The words for a stored report's system and light, for code that has no Problem at hand."""

from femreflector.formats.report_file import Report
from femreflector.systems.lens import LENS_PARTS
from femreflector.systems.mirrors import MIRROR_PARTS
from femreflector.systems.one_face_lens import ONE_FACE_LENS_PARTS
from femreflector.systems.one_mirror import ONE_MIRROR_PARTS
from femreflector.systems.parts import Parts


def parts_of(report: Report) -> Parts:
    """The parts of the report's system. Perfect mirrors have no table in a stored problem."""
    if LENS_PARTS.table in report["problem"]:
        return LENS_PARTS if is_collimated(report) else ONE_FACE_LENS_PARTS
    return MIRROR_PARTS if is_collimated(report) else ONE_MIRROR_PARTS


def is_collimated(report: Report) -> bool:
    """Whether the light is meant to leave as a parallel beam, so that its angles count."""
    return report["problem"]["layout"].get("collimate", True)


def creased_face_name(report: Report) -> str:
    """The first freeform face, which is the one that dark parts of a pattern crease."""
    parts = parts_of(report)
    return parts.face_name(1 if parts.stands_on_base else 0)


def is_by_waves(report: Report) -> bool:
    return report["delivered"]["model"] == "waves"


def light_model_name(report: Report) -> str:
    """What the report's delivered light was calculated with."""
    model = report["delivered"]["model"]
    if model == "waves":
        return "scalar waves"

    source = report["problem"]["source"]
    if source["profile"] == "beam":
        is_perfect = source["m2"] in (1, [1, 1])
        return "parallel rays" if is_perfect else "rays with the beam's M²"
    return {"point": "rays from a point", "rays": "rays from the emitter"}[model]


def is_creased_by_pattern(report: Report) -> bool:
    """Whether dark parts of the wanted pattern leave a crease in a face as it gets made."""
    optic = report["problem"].get(parts_of(report).table, {})
    if optic.get("smallest_radius"):  # any crease has been rounded to the tool's radius
        return False
    # The light that a wave needs on face 2 may have dark parts where the pattern has none.
    if report.get("stated_source", {}).get("model") == "waves":
        return False
    return report["solver"]["creased"]
