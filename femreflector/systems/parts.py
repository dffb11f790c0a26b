"""The parts that get made and mounted, and the words for them."""

from dataclasses import dataclass

from femreflector.systems.mounts import Mount


@dataclass(frozen=True, eq=False, kw_only=True)
class Parts:
    """A system's bodies, their mounts, and the words that reports and drawings use for them.

    A body is one piece of material: a mirror has one face, and a lens has two. Faces are counted
    from 0, in the order in which the light meets them.
    """

    bodies: dict[str, tuple[int, ...]]  # the faces of each body, by the stem of its files
    mounts: tuple[Mount, ...]  # a later one may be carried by an earlier one
    # The faces whose rim a source's dim wings can curl within one cell of a table of points.
    thin_rims: tuple[int, ...] = ()
    # Whether the body has a base across e3. Its faces' own frames then have z along that axis.
    stands_on_base: bool = False

    # Words for messages and reports.
    table: str  # the problem file's table that says what the parts are made of
    title: str  # the title of the report's page
    noun: str  # what one face is called in messages
    stem: str  # what one face is called in the names of files
    throughput_name: str  # the name for the share of the light that one face passes on
    loss_name: str  # the name for what takes the rest
    thick_part_name: str  # the name for that part of a body whose thickness the user may set
    # Completes "face 2 reaches so far past the target plane, …".
    plane_before_end: str

    # Words for a body's drawing sheet.
    blank_name: str  # the name for the stock that carries the faces
    primary_datum: str  # the surface of that stock which is datum A
    face_heading: str  # stands over the notes on one face, whose number replaces any {number}
    without_holes: str | None = None  # the note for a blank that should have holes, but has none

    @property
    def faces_per_body(self) -> tuple[int, ...]:
        return tuple(len(faces) for faces in self.bodies.values())

    def face_name(self, face: int) -> str:
        """The face's name for the user, who counts from 1, such as "mirror 1" for face 0."""
        return f"{self.noun} {face + 1}"

    def body_name(self, body: str) -> str:
        """The user's name for a key of `bodies`. A body with one face goes by that face's name."""
        faces = self.bodies[body]
        return self.face_name(faces[0]) if len(faces) == 1 else body
