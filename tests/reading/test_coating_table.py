"""A coating's table is read by the words of its header."""

import warnings
from pathlib import Path

import numpy as np
import pytest

import femreflector as fr

SAMPLES = Path(__file__).parent / "coatings"
ROWS = np.array([[0, 0.91, 0.91], [45, 0.94, 0.88], [90, 1, 1]])


def written(folder, text):
    """A slash with spaces round it ends a line."""
    (path := folder / "coating.csv").write_text(text.replace(" / ", "\n"), encoding="utf-8")
    return path


def read(path):
    """The mirrors, once it is known that their reading holds each note."""
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        mirrors = fr.Mirrors(coating=path)
    assert [str(n.message).split(": ", 1)[1] for n in notes] == mirrors.reading.split("; ")[1:]
    return mirrors


def powers(mirrors, angle=45, wavelength=800):
    return abs(np.ravel(mirrors.amplitudes(np.cos(np.radians([angle])), wavelength))) ** 2


def fresnel(index):
    """Rs at 45°, and Rp by Abelès's relation."""
    inside = np.sqrt(2 * index**2 - 1)
    s = abs((1 - inside) / (1 + inside)) ** 2
    return s, s**2


@pytest.mark.parametrize(
    ("name", "expected", "words"),
    [
        ("one_cell", (0.997, 0.989), "1.001 in column 'Rs' were clipped"),
        ("over_100", (0.997, 0.989), "100.1 in column 'Rs (%)' were clipped"),
        ("r_t", (0.917, 0.917), "the mean of Rs and Rp from column 'R'"),
        ("n_k", fresnel(2.8 + 8.45j), "n and k, at 400 nm to"),
        ("parallel_first", (0.944, 0.891), "Rs from column 'R perpendicular'"),
        ("four_columns", (0.944, 0.891), "Rp from column 'P-Pol (%)'"),
        ("ss_pp", (0.966, 0.932), "Rs from column 'R_ss' and Rp from column 'R_pp'"),
        ("narrow", (0.944, 0.891), "43° to 47°"),
        ("spectrum", (0.983, 0.965), "one angle of incidence, 45°"),
    ],
)
def test_tables_as_makers_publish_them(name, expected, words):
    mirrors = read(SAMPLES / f"coat_{name}.csv")
    assert powers(mirrors) == pytest.approx(expected, abs=6e-4)
    assert words in mirrors.reading


@pytest.mark.parametrize(
    ("head", "order", "scales"),
    [
        ("", [0, 1, 2], 1),
        ("Rp,Rs,angle", [2, 1, 0], 1),
        ("AOI,P-pol (%),S-pol (%)", [0, 2, 1], [1, 100, 100]),
        ("R_TM,Angle (Radians),R_TE", [2, 0, 1], [np.pi / 180, 1, 1]),
        ("θ,R∥,R⊥", [0, 2, 1], [1, 100, 100]),
        ("deg,p,s", [0, 2, 1], 1),
        ("Einfallswinkel,Reflexion parallel,Reflexion senkrecht", [0, 2, 1], 1),
        ("Incident Angle (deg),P-Reflectance (%),S-Reflectance", [0, 2, 1], [1, 1, 100]),
    ],
)
def test_each_form_gives_the_same_coating(tmp_path, head, order, scales):
    path = tmp_path / "coating.csv"
    values = (ROWS * scales)[:, order]
    np.savetxt(path, values, "%.7g", ",", header=head, comments="", encoding="utf-8")
    assert read(path).coating == pytest.approx(ROWS)


@pytest.mark.parametrize(
    "text",
    [
        "angle,Ts,Tp,Rs,Rp,phase s (deg) / 40,.1,.2,.93,.87,170 / 50,.1,.2,.95,.89,160",
        "N,AOI,refraction angle,Rs,Rs std,Rp / 1,40,20,.93,.01,.87 / 2,50,25,.95,.01,.89",
        "angle,R,Rp / 40,.90,.87 / 50,.92,.89",
        "angle,Rs 600 nm,Rp 600 nm,Rs 1 µm,Rp 1 µm / 0,.5,.5,.5,.5 / 45,.92,.86,.96,.9",
        "Wavelength (µm),Unpol. 8° AOI,45° AOI P-Pol,45° AOI S-Pol / .7,50,87,93 / .9,50,89,95",
        "WL(nm),45deg r-pol,45deg s-pol,45deg p-pol / 900,92,95,89 / 700,90,93,87",
        "wl,aoi,Rs,Rp / 700,40,.92,.86 / 700,50,.94,.88 / 900,40,.94,.88 / 900,50,.96,.9",
        "Wavelength (nm),Rs,Wavelength (nm),Rp / 700,93,600,86 / 900,95,1000,90",
        "Wavelength;Rs;Rp / nm;%;% / 700;93,0;87,0 / 900;95,0;89,0",
        "Wavenumber (cm-1),Rs,Rp / 12500,.94,.88 / 10000,.5,.5",
        "Wavelength (Å),Rs,Rp / 7000,.93,.87 / 9000,.95,.89",
        ",,% Reflectance at 45° AOI,, / ,,Wavelength (nm),P-Polarized,S-Polarized / "
        "Silver mirror,,700,87,93 / Item #,PF10,750,87.5,93.5 / ,,900,89,95",
        '"Wavelength  (nm)","S-Reflectance (%)","P-Reflectance (%)","S-Transmittance (%)",'
        '"S-Reflectance-Phase (deg)" / 700,93,87,2,170 / 900,95,89,2,160',
        "Wavelength (nm),Reflectance (%), / ,P-pol,S-pol / 700,87,93 / 900,89,95",
        ",12° AOI,,45° AOI, / Wavelength (nm),P,S,P,S / 700,50,50,87,93 / 900,50,50,89,95",
        ",Transmission,,Reflection, / wl,P,S,P,S / 700,5,5,87,93 / 900,5,5,89,95",
        "Transmission at 45.00 degrees /  wavelength (nm)      T /  700.0  0.1 /  900.0  0.1 / "
        "Reflection at 45.00 degrees for p-polarized light /  wavelength (nm)      R / "
        " 700.0  0.87 /  900.0  0.89 / Reflection at 45.00 degrees for s-polarized light / "
        " wavelength (nm)      R /  700.0  0.93 /  900.0  0.95",
    ],
)
def test_the_reflectances_are_found_among_other_columns_and_blocks(tmp_path, text):
    assert powers(read(written(tmp_path, text))) == pytest.approx([0.94, 0.88])


@pytest.mark.parametrize(
    "text",
    [
        "wl,n / 0.7,2 / 0.9,3 /  / wl,k / 0.6,7 / 0.8,8 / 1.0,10",
        "Wavelength, µm\tn / 0.7\t2 / 0.9\t3 /  / Wavelength, µm\tk / 0.7\t7 / 0.9\t9",
        "Wavelength (nm)\tExtinction coefficient\tRefractive index / 700\t-7\t2 / 900\t-9\t3",
        "Energy (eV) n k / 1.5498024 2.5 8 / 2 1 6",
        "DATA: /   - type: tabulated nk /     data: | /       0.7 2 7 /       0.9 3 9",
    ],
)
def test_n_and_k(tmp_path, text):
    assert powers(read(written(tmp_path, text))) == pytest.approx(fresnel(2.5 + 8j))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Wavelength (um),Rs,Rp / 0,.9,.9 / 45,.9,.8", "line 2: 0 is no wavelength"),
        (".91,.91,0 / .88,.94,45", "name the columns"),
        ("0.4,0.49,4.86 / 2,2.15,20.7 / 5,8.7,48.6", "name the columns"),
        ("0,.92,.02 / 45,.91,.02", "name the columns"),
        ("foo,bar,baz / 0,.9,.9 / 45,.9,.8", "name the columns"),
        ("0,.9 / 45,.8", "no known names"),
        ("angle,Ts,Tp / 0,.9,.9 / 45,.9,.8", "named as a reflectance"),
        ("angle,gold,silver / 0,.9,.9 / 45,.9,.8", "named as a reflectance"),
        ("angle,s retardance,p retardance / 0,9,9 / 45,9,8", "named as a reflectance"),
        ("angle,|rs|,|rp| / 0,.9,.9 / 45,.9,.8", "named as a reflectance"),
        ("angle,Reflected power (mW),r (mm) / 0,9,9 / 45,9,8", "named as a reflectance"),
        ("grazing angle,Rs,Rp / 0,.9,.9 / 45,.9,.8", "named as the angle of incidence"),
        ("Transmission / wl,S-pol,P-pol / 400,9,9 / 500,9,8", "speaks of transmission"),
        ("angle,Rs,Ts / 0,.9,.1 / 45,.9,.1", "only Rs"),
        ("angle,R gold,R silver / 0,.98,.985 / 45,.97,.975", "both give"),
        ("angle,Rs,Rp / 0,.9,.9 / 45,.9,.8 / 45,.7,.8", "line 3 and .* line 4"),
        ("angle,Rs,Rp / 0,.9,.9 / 30,9.1,.9 / 45,.9,.8", "line 3: 9.1 .* no reflectance"),
        ("angle,Rs,Rp / 0,90,90 / 45,120,80", "line 3: 120 .* no reflectance"),
        ("angle,Rs (%),Rp (%) / 0,.9,.9 / 45,.9,.8", "named as per cent"),
        ("angle,Rs,Rp / 0,90,.9 / 45,90,.8", "shares and others like per cent"),
        ("angle,Rs,Rp / 0,.9,.9 / 1.5,.9,.8", "radians"),
        ("wavelength,R / 4000,.9 / 7000,.8", "unit open"),
        ("wl,n / 0.4,1.5 / 0.8,1.4", "both n and k"),
        ("wl,0,45 / 400,.9,.9 / 800,.9,.8", "numbers alone"),
    ],
)
def test_an_ambiguous_table_or_one_of_something_else_is_refused(tmp_path, text, words):
    with pytest.raises(fr.InputError, match=words):
        fr.Mirrors(coating=written(tmp_path, text))


def test_the_title_says_what_columns_named_by_their_angle_hold(tmp_path):
    table = "Wavelength (nm),0° AOI,45° AOI / 700,50,90 / 900,50,92"
    assert powers(read(written(tmp_path, f"Reflectance / {table}"))) == pytest.approx([0.91] * 2)
    with pytest.raises(fr.InputError, match="named as a reflectance"):
        fr.Mirrors(coating=written(tmp_path, f"Transmission / {table}"))
