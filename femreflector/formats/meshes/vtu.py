"""Rewriting a vtu file so that each data array stands inside its own XML element.

VTK appends all arrays as one text. meshio counts on base64 decoding to stop at the end of each,
which it no longer does in Python 3.13 and later.
"""

import base64
import re
from itertools import zip_longest
from xml.etree import ElementTree

import numpy as np

_APPENDED = re.compile(
    rb"<AppendedData(?P<attributes>[^>]*)>\s*_(?P<payload>.*)</AppendedData>", re.DOTALL
)


def with_inline_arrays(data: bytes) -> bytes:
    """The file with all its appended and binary arrays inline, in base64."""
    # Appended data may be raw bytes, which are not valid XML.
    appended = _APPENDED.search(data)
    if appended:
        root = ElementTree.fromstring(data[: appended.start()] + data[appended.end() :])
    else:
        root = ElementTree.fromstring(data)

    arrays = list(root.iter("DataArray"))
    appended_arrays = [array for array in arrays if array.get("format") == "appended"]
    offsets = sorted({int(array.attrib["offset"]) for array in appended_arrays})
    next_offsets = dict(zip_longest(offsets, offsets[1:]))

    for array in arrays:
        if appended and array.get("format") == "appended":
            offset = int(array.attrib["offset"])
            content = _appended_bytes(appended, offset, next_offsets[offset])
        elif array.get("format") == "binary":
            content = _decoded((array.text or "").encode())
        else:
            continue
        array.text = _encoded(content, root)
        array.set("format", "binary")
    return ElementTree.tostring(root)


def _appended_bytes(appended: re.Match[bytes], offset: int, next_offset: int | None) -> bytes:
    """The bytes of the array at an offset into the appended data.

    The last array has no next offset, and its slice runs on into the file's closing tags.
    """
    data = appended.string
    origin = appended.start("payload")
    end = next_offset or appended.end("payload")
    content = data[origin + offset : origin + end]
    if b"base64" in appended["attributes"]:
        before_any_tag = content.partition(b"<")[0]
        return _decoded(before_any_tag)
    return content


def _decoded(text: bytes) -> bytes:
    """Decode base64 texts that follow each other, each of which may end in its own padding."""
    pieces = re.findall(rb"[^=]+=*", text)
    return b"".join(base64.b64decode(piece) for piece in pieces)


def _encoded(content: bytes, root: ElementTree.Element) -> str:
    """An array's bytes in base64. A compressed array's header is encoded apart from its blocks."""
    header_bytes = 0
    if root.get("compressor"):
        # The header is the number of blocks, two more integers, and then the size of each block.
        byte_order = ">" if root.get("byte_order") == "BigEndian" else "<"
        integer = "u8" if root.get("header_type") == "UInt64" else "u4"
        header_type = np.dtype(byte_order + integer)
        block_count = int(np.frombuffer(content, header_type, count=1)[0])
        header_bytes = (3 + block_count) * header_type.itemsize
    header = base64.b64encode(content[:header_bytes])
    blocks = base64.b64encode(content[header_bytes:])
    return (header + blocks).decode()
