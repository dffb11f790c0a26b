"""Common file formats that are not read. Each is refused by name, with advice on what to do."""

import codecs
import re
from pathlib import Path

from femreflector.errors import InputError

_PROBE_BYTES = 2048  # at the start of a file, from which its format is recognised
_BYTE_ORDER_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)

# Advice that several formats share.
_SHEET = "save the sheet as CSV"
_DRAWING = "export a pattern as PNG"
_ARRAY = "save its array with numpy.save, or as CSV"
_RAYS = "ask the maker for the Zemax or IES TM-25 file of the same source"
_GRID = "save it as an unstructured grid (.vtu)"

# A pattern for the start of the file, the format's name, and the advice. The first match counts.
_BY_CONTENT = [
    (rb"PK\x03\x04.*(xl/|\[Content_Types)", "an Excel workbook", _SHEET),
    (rb"PK\x03\x04.*opendocument", "an OpenDocument file", _SHEET),
    (rb"PK\x03\x04.{0,40}\.npy", "a NumPy archive (.npz)", _ARRAY),
    (rb"PK\x03\x04.*product\.xml", "a GLDF file", "unzip it to find its IES or EULUMDAT file"),
    (rb"PK\x03\x04|\x1f\x8b|7z\xbc\xaf|Rar!\x1a", "a compressed archive", "unpack it"),
    (rb"\xd0\xcf\x11\xe0", "an Excel 97 workbook or another Office file", _SHEET),
    (rb"%PDF-", "a PDF document", f"digitise a curve into a table, or {_DRAWING}"),
    (rb"%!PS|\xc5\xd0\xd3\xc6", "a PostScript drawing", _DRAWING),
    (rb"\s*<.*<svg|\s*<svg", "an SVG drawing", _DRAWING),
    (rb"\s*(999\s.*?)?0\s+SECTION|AC10\d\d\0", "a DXF or DWG drawing", _DRAWING),
    (rb"8BPS", "a Photoshop document", _DRAWING),
    (rb".{1,4}ftyp(hei|avi|mif)", "a HEIC or AVIF picture", _DRAWING),
    (rb"v/1\x01|#\?RADIANCE", "an OpenEXR or Radiance picture", "save it as a TIFF of floats"),
    (rb"\x89PNG|\xff\xd8\xff", "a picture", "digitise a curve into a table"),
    (rb"MATLAB \d\.\d MAT", "a MATLAB file", _ARRAY),
    (rb"\x89HDF", "an HDF5 file", _ARRAY),
    (rb"SIMPLE  =", "a FITS file", _ARRAY),
    (rb"\s*(<.*)?<IES-?TM-?33", "an IES TM-33 file", "convert it to IES LM-63"),
    (rb"CIBSE/", "a CIBSE TM-14 file", "convert it to IES LM-63"),
    (rb"LTRF|.*lt_rdf_version", "a LightTools ray file", _RAYS),
    (rb'\s*(<.*)?<VTKFile[^>]*"PolyData"|# vtk.*DATASET POLYDATA', "VTK polygonal data", _GRID),
    (rb"\s*<.*vtkLZ4DataCompressor", "a VTK file compressed by LZ4", "save it with zlib"),
    (rb"ISO-10303-21", "a STEP model", "mesh it in Gmsh, or render a pattern as PNG"),
    (rb'\s*(\{\s*"|\[\s*[\[{])', "a JSON file", "save its numbers as CSV"),
]
# Binary formats that have no signature, so that only the suffix tells them.
_BY_SUFFIX = {
    ".dis": ("an ASAP ray file", _RAYS),
    ".ray": ("a Speos, TracePro or LucidShape ray file", _RAYS),
    ".rs8": ("a Radiant source model", _RAYS),
    ".rsmx": ("a Radiant source model", _RAYS),
    ".uld": ("a DIALux luminaire", "export its IES or EULUMDAT file"),
    ".bgdata": ("a BeamGage file", "export the frame as TIFF or CSV"),
    ".wcf": ("a DataRay file", "export the frame as TIFF or CSV"),
}


def refuse_foreign(path: Path, wanted: str) -> None:
    """Raise an InputError if the file has one of the formats above.

    `wanted` ends the message, and says which formats would do in this place.
    """
    foreign_format = _identify(path)
    if foreign_format is not None:
        name, advice = foreign_format
        raise InputError(f"is {name}, which is not read here; {advice}, or else {wanted}")


def _identify(path: Path) -> tuple[str, str] | None:
    """The name of the file's format and the advice for it, or None if it is not listed."""
    with path.open("rb") as file:
        start = file.read(_PROBE_BYTES)
    if start.startswith(_BYTE_ORDER_MARKS):
        # Without its mark and its zero bytes, English text in UTF-16 reads as ASCII.
        start = start.lstrip(b"".join(_BYTE_ORDER_MARKS)).replace(b"\0", b"")

    for pattern, name, advice in _BY_CONTENT:
        if re.match(pattern, start, re.DOTALL):
            return name, advice
    is_binary = b"\0" in start
    if is_binary:
        return _BY_SUFFIX.get(path.suffix.lower())
    return None
