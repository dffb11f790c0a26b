"""The parts that get made and mounted, and the words for them."""

from dataclasses import dataclass

from femreflector.systems.mounts import Mount


@dataclass(frozen=True, eq=False, kw_only=True)
class Parts:
    """Faces are counted from 0, in the order in which the light meets them."""

    bodies: dict[str, tuple[int, ...]]  # each part by the name of its file, with its faces
    mounts: tuple[Mount, ...]  # a later one may be carried by an earlier one
    # The faces whose rim a source's dim wings can curl within one cell of a table of points.
    thin_rims: tuple[int, ...] = ()

    table: str  # of the problem file, which says what the parts are made of
    title: str  # of the report's page
    noun: str  # for one face, in messages
    stem: str  # for one face, in the names of files
    throughput_name: str  # for the share of the light that one face passes on
    loss_name: str  # for what takes the rest
    thick_part_name: str  # for that part of a solid whose thickness the user may set
    # Completes "face 2 reaches so far past the target plane, …".
    plane_before_end: str
