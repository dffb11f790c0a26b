"""Reading a height map, in the format that its content shows."""

from pathlib import Path

from femreflector.errors import InputError
from femreflector.formats.foreign import refuse_foreign
from femreflector.formats.maps import codev, iso_sdf, zygo
from femreflector.formats.maps.heights import HeightGrid, Points
from femreflector.formats.maps.table import read_map_table
from femreflector.reading.files import FilePath, note, reading
from femreflector.reading.text import MAX_BYTES, read_text

_SAME_PITCH = 0.01  # pitches that differ by less than this share differ by their rounding
_HEADER_CHARACTERS = 20_000  # a text format shows itself within so many
_WANTED = "give a Zygo .dat, .asc or .xyz, a CODE V grid, or a text table"
# The instruments' own formats that are not read. Many are HDF5 or ZIP files inside.
_INSTRUMENTS = {
    (".datx",): "Zygo Mx",
    (".h5", ".4d"): "HDF5 or 4D Technology",
    (".opd", ".opdx"): "Wyko or Bruker Vision",
    (".sur", ".mnt"): "Digital Surf",
    (".x3p",): "ISO 25178-72 X3P",
    (".vk3", ".vk4", ".vk6", ".vk7", ".zon"): "Keyence",
    (".plu", ".plux"): "Sensofar",
    (".lext", ".oir", ".poir"): "Olympus",
    (".al3d",): "Alicona",
    (".frt",): "FRT",
    (".nms",): "NanoFocus",
    (".tmd",): "TrueMap",
    (".gwy",): "Gwyddion",
    (".spm", ".di"): "Bruker Nanoscope",
}


def read_heights(
    path: FilePath,
    unit: float,
    pitch: float | None = None,
    center: tuple[float, float] | None = None,
) -> Points:
    """Read a height map, and convert it to a unit that is `unit` millimetres long.

    Values with no stated unit are left as they are. A grid with no coordinates gets its middle at
    `center`, and takes `pitch` if it states none.
    """
    with reading(path, MAX_BYTES) as file:
        heights = _read(file, unit, has_pitch=pitch is not None)
        if isinstance(heights, Points):
            if pitch is not None or center is not None:
                note(path, "has coordinates of its own, so the given pitch or centre is not used")
            return heights
        if pitch and heights.pitch and abs(pitch / heights.pitch[0] - 1) > _SAME_PITCH:
            note(
                path, f"states a pitch of {heights.pitch[0]:.4g}, which is used, and not {pitch:g}"
            )
        return heights.placed(pitch, center)


def _read(path: Path, unit: float, has_pitch: bool) -> Points | HeightGrid:
    with path.open("rb") as file:
        first_bytes = file.read(8)
    if zygo.BINARY_SIGNATURE.match(first_bytes):
        return zygo.read_binary(path, unit)
    _refuse_other_instruments(path, first_bytes)

    text = read_text(path)
    start = text[:_HEADER_CHARACTERS]
    if zygo.TEXT_SIGNATURE.match(start):
        return zygo.read_zygo_text(text, unit)
    if iso_sdf.SIGNATURE.match(start):
        return iso_sdf.read_sdf(text, unit)
    if codev.SIGNATURE.search(start):
        return codev.read_codev(text, unit)
    return read_map_table(path, text, unit, has_pitch)


def _refuse_other_instruments(path: Path, first_bytes: bytes) -> None:
    suffix = path.suffix.lower()
    name = next((name for suffixes, name in _INSTRUMENTS.items() if suffix in suffixes), None)
    if first_bytes.startswith((b"bISO-", b"bBCR-")):
        name = "binary ISO 25178-71"
    if name is not None:
        raise InputError(
            f"is in the {name} format ({suffix}), which is not read here; export the heights as "
            "text, from the instrument's program or from Gwyddion, or as a Zygo .dat, .asc or .xyz"
        )
    refuse_foreign(path, _WANTED)
