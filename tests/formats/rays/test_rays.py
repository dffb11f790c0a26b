import struct

import numpy as np
import pytest

import femreflector as fr
from femreflector.formats.rays.reader import is_ray_file, open_rays

RAYS = np.array(
    [[0.5, -0.25, 2, 0, 0, 1, 3], [1, 2, 3, 0.6, 0, 0.8, 1.5], [-1, 0, 0, 0.48, -0.64, 0.6, 0]]
)


def zemax(rows=RAYS, form=0, flux_kind=0, unit=4):
    figures = 9, 2.5, 0.45, 0, 180, 0, 360, unit, *[0] * 13, form, flux_kind, 0, 0
    return struct.pack("<iI100s7fI13f4i", 1010, 3, b"LED", *figures) + rows.astype("<f4").tobytes()


def tm25(rows=RAYS, flags=(1, 1, 1, 0, 0, 0, 0, 0), spectra=(), names=0, text=b""):
    figures = 2 if spectra else 1, 450, 0, 0, len(spectra), names, len(text)
    header = struct.pack("<4siiffQ28siifffiii", b"TM25", 2013, 0, 80, 2.5, 3, b"", 0, *figures)
    data = header.ljust(256, b"\0") + struct.pack("<8i", *flags) + bytes(9 * 4000)
    data += b"".join(struct.pack("<i", len(t)) + np.array(t, "<f4").tobytes() for t in spectra)
    return data + bytes(-len(data) % 32 + 512 * names) + text + rows.astype("<f4").tobytes()


def listing(rows=RAYS, first="3 4"):
    return "\n".join([first, *(" ".join(map(str, row)) for row in rows)]) + "\n"


@pytest.fixture
def saved(tmp_path, monkeypatch):
    for module in ("ray_file", "zemax"):
        monkeypatch.setattr(f"femreflector.formats.rays.{module}.CHUNK", 2)

    def save(data):
        (tmp_path / "led.dat").write_bytes(data.encode() if isinstance(data, str) else data)
        return tmp_path / "led.dat"

    return save


SPECTRAL = np.c_[RAYS, [0.4, 0.5, 0.6]]
COLOURS = [400, 500, 600]
LUMINOUS = np.c_[RAYS[:, :6], np.ones(3), COLOURS, RAYS[:, 6], np.ones((3, 10))]
SPECTRA = [(440, 0), (450, 2), (460, 0)], [(600, 0), (610, 0), (620, 0), (630, 1)]
INDEXED = 1, 1, 1, 0, 0, 0, 0, 1
WHOLE = np.array([2, 1, 2], "<i4").view("<f4")
SWAPPED_NAN = bytes.fromhex("7f800001")


@pytest.mark.parametrize(
    ("data", "figures"),
    [
        (zemax(), (1, 2.5, "W", 450)),
        (zemax(flux_kind=1, unit=1), (25.4, 2.5, "lm", 450)),
        (zemax(SPECTRAL, form=2, unit=0), (1000, 2.5, "W", COLOURS)),
        (tm25(), (1, 2.5, "W", 450)),
        (tm25(flags=(1, 1, 0, 0, 1, 0, 0, 0)), (1, 80, "lm", 450)),
        (tm25(LUMINOUS, [1] * 8, SPECTRA, 1, bytes(64)), (1, 80, "lm", COLOURS)),
        (tm25(spectra=SPECTRA[:1]), (1, 2.5, "W", 450)),
        (tm25(np.c_[RAYS, [2, 1, 2]], INDEXED, SPECTRA), (1, 2.5, "W", [630, 450, 630])),
        (tm25(np.c_[RAYS, WHOLE], INDEXED, SPECTRA), (1, 2.5, "W", [630, 450, 630])),
        (tm25()[:12] + 2 * SWAPPED_NAN + tm25()[20:], (1, None, None, 450)),
        (listing(first="3 4 0 1"), (1, None, None, None)),
        (listing(), (1, None, None, None)),
        (listing(SPECTRAL, "! An LED\n\n3.0 2.0 0 0 ! cm"), (10, None, None, COLOURS)),
        (listing().replace(".", ",").replace("\n", "\r\n").encode("utf-16"), (1, None, None, None)),
        (listing().replace(" ", ",").encode("utf-8-sig"), (1, None, None, None)),
    ],
    ids=range(15),
)
def test_every_format(saved, data, figures):
    assert is_ray_file(saved(data))
    rays = open_rays(saved(data))
    assert (rays.count, rays.millimetres, rays.flux, rays.unit) == (3, *figures[:3])
    chunks = list(rays.chunks())
    assert [len(chunk) for chunk in chunks] == [2, 1]
    wanted = RAYS if figures[3] is None else np.c_[RAYS, np.broadcast_to(figures[3], 3)]
    assert np.concatenate(chunks) == pytest.approx(wanted)


def test_a_spectrum_with_uneven_steps_is_a_density(saved, monkeypatch):
    monkeypatch.setattr("femreflector.formats.rays.ray_file.CHUNK", 1000)
    table = [(wavelength, 1) for wavelength in (*range(400, 500), *range(500, 601, 5))]
    data = bytearray(tm25(np.tile(RAYS[0], (1000, 1)), spectra=[table]))
    struct.pack_into("<Q", data, 20, 1000)
    assert next(open_rays(saved(data)).chunks())[:, 7].mean() == pytest.approx(500, abs=2)


def test_a_table_of_seven_columns_is_no_ray_file(saved):
    assert not is_ray_file(saved(listing(np.arange(21).reshape(3, 7))))


@pytest.mark.parametrize("data", [zemax(), tm25(spectra=SPECTRA)], ids=["zemax", "tm25"])
def test_a_cut_off_binary_file_is_refused_at_once(saved, data):
    for length in (4, 100, *range(len(data) - 200, len(data), 9)):
        with pytest.raises(fr.InputError, match=r"led\.dat: is cut off"):
            open_rays(saved(data[:length]))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (zemax(SPECTRAL), "ray 2 has a direction"),
        (zemax(np.r_[RAYS, RAYS]), "holds 6 rays, but its header announces 3"),
        (zemax(unit=5), "unit of length is 5"),
        (zemax(form=1), "ray format is 1"),
        (zemax(np.where(RAYS == -1, np.nan, RAYS)), "ray 3 has a value that is not a finite"),
        (tm25(RAYS * [1, 1, 1, 1, 1, 1, -1]), "ray 1 has a negative flux"),
        (tm25(flags=(1, 1, 0, 1, 0, 0, 0, 0)), "must announce"),
        (listing(RAYS[:2]), "is cut off: it holds 2 rays"),
        (listing()[:-12], "line 4 does not hold"),
        (listing(first="x y z l m n flux"), "not a Zemax source file, whose first line"),
        (listing(first="3 4 0 0 0 1 1"), "not a Zemax source file, whose first line"),
        (tm25(np.c_[RAYS, [1, 3, 1]], INDEXED, SPECTRA), "names the spectrum 3"),
    ],
    ids=range(12),
)
def test_damage_is_named(saved, data, message):
    with pytest.raises(fr.InputError, match=rf"led\.dat: .*{message}"):
        list(open_rays(saved(data)).chunks())
