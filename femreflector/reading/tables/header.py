"""What the words above a table mean: the roles of its columns, their planes and their units."""

import re
import unicodedata
from functools import lru_cache

import numpy as np

from femreflector.errors import InputError

# The roles of a column of angles. γ is the polar angle of photometry, and C is its azimuth.
ANGLES = ("γ", "C", "angle")
# The roles of a column of coordinates.
AXES = (*ANGLES, "x", "y", "r", "row", "column", "length")
ALONG_E1 = 0.0  # degrees: the C plane that lies along the source's axis e1
ALONG_E2 = 270.0  # degrees: the C plane that lies along e2


def words(pattern: str) -> re.Pattern[str]:
    """A pattern that matches whole words. Digits and underscores end a word.

    A match that starts or ends with a symbol, such as ° or %, may touch a letter on that side.
    """
    start = r"(?:(?<![^\W\d_])|(?=\W))"
    end = r"(?:(?![^\W\d_])|(?<=\W))"
    return re.compile(f"{start}(?:{pattern}){end}")


# All the patterns below are matched against `normalised` text.

# Each unit of angle, in degrees. °C, °F, "rad." and "rad int" (radiant intensity) are not angles.
_DEGREES = {
    words(r"deg(rees?)?|grad|°(?![cf])"): 1.0,
    words(r"rad(ians?)?(?!\.| ?int)"): 180 / np.pi,
    words(r"m(illi)?rad(ians?)?"): 0.18 / np.pi,
    words(r"(μ|u|micro)rad(ians?)?"): 0.00018 / np.pi,
    words(r"arc ?min(utes?)?"): 1 / 60,
}
# Each unit of length, in millimetres. After a slash, as in W/cm², it is part of another unit.
_MILLIMETRES = {
    words(r"(?<!/)([μu]m|microns?|micromet(er|re)s?)"): 0.001,
    words(r"(?<!/)(mm|millimet(er|re)s?)"): 1.0,
    words(r"(?<!/)(cm|centimet(er|re)s?)"): 10.0,
    words(r"(?<![/\d])(m|met(er|re)s?)"): 1000.0,
    words(r"inch(es)?|in(?=[)\]]|$)"): 25.4,
    words(r"ft|feet"): 304.8,
}
_DECIBELS = {words(r"db[mwiμu]?|d b[mw]?|decibels?"): 1.0}
# A function of an angle or of the light, in place of the quantity itself.
_DERIVED = words(r"sin|cos|tan|log(?!.*db)|ln|attenuation|loss")
_PREFIXES = {
    "": 1.0,
    "k": 1e3,
    "m": 1e-3,
    "milli": 1e-3,
    "μ": 1e-6,
    "u": 1e-6,
    "micro": 1e-6,
    "n": 1e-9,
}
_PREFIX = f"({'|'.join(_PREFIXES)})"
# Units of intensity, whose first group is the prefix. W/sr/nm and cd/m² are other quantities.
_RADIANT = words(_PREFIX + r"(w|watts?)( ?/ ?| per |[ ·*._])(sr|steradian)(?! ?/)")
_LUMINOUS = words(_PREFIX + r"(cd|candelas?)(?! ?/| per )")
# A cell in a line of units, such as "(mm)", "deg" or "a.u.".
_UNIT_ALONE = re.compile(
    r"[(\[].*[)\]]|deg\w*|°|\w?rad(ians?)?|[nμumc]?m|px|%|a\.?u\.?|-?|\w?(w|cd|lu?x|db\w?)(/.*)?"
)

# The names of the two polarisations. Rss is the s light that is reflected as s light.
_S = r"ss?|te|perp\w*|senkrecht|⊥|⟂"
_P = r"pp?|tm|par|para|parallel|∥|‖|\|\|"
POLARISATIONS = {
    "s": words(rf"(r|refl)?({_S})(pol\w*)?"),
    "p": words(rf"(r|refl)?({_P})(pol\w*)?"),
}
WAVELENGTH = words(r"wave ?(length|number)s?|wvl|wl|λ|lambda|lam|wellenlänge|(photon )?energy")

# A name takes the role of the first pattern that it matches, so the order matters.
_ROLES = [
    ("index", words(r"^(no|nr|n|#|index|idx|id|number|point|step|sample|unnamed: 0)\W*$")),
    ("other", words(r"err(or)?|std(dev)?|stdev|sd|sigma|σ|deviation|uncertainty|tolerance|±")),
    ("other", words(r"^(dark|background|noise)|cumulative|encircled|zonal|solid angle")),
    ("light", words(r"intens\w*|(ir)?radiance|(il)?luminance|power|flux|signal|counts|^[ie]")),
    ("light", words(r"\w?cd|candelas?|lu?x|db\w?|[kmμun]?w|lichtstärke")),
    ("light", words(rf"reflect(ance|ivity)|^r[ _]?({_S}|{_P})|^({_S}|{_P})[ -]?pol\w*")),
    ("other", words(r"time(stamp)?|date|temp\w*|[(\[]°c|wavelength|λ|lambda|phase|units?")),
    ("other", words(r"remarks?|comments?|notes?")),
    ("electric", words(r"current|voltage")),
    ("γ", words(r"gamma|γ|polar|zenith")),
    ("C", words(r"c|phi|φ|azimuth\w*|planes?")),
    ("angle", words(r"\w*(angle|winkel)s?|angular|theta|θ\w?|elevation|aoi|incidence")),
    *(("angle", unit) for unit in _DEGREES),
    ("x", words(r"x(pos\w*)?(?!\d| ?=)")),
    ("y", words(r"y(pos\w*)?(?!\d| ?=)")),
    ("r", words(r"^r(?!\d)|radius|radial|rho|ρ")),
    ("row", words(r"rows?(?![ _]?\d)")),
    ("column", words(r"col(umn)?s?(?![ _]?\d)")),
    ("length", words(r"distance|position|diameter")),
    *(("length", unit) for unit in _MILLIMETRES),
]
_NUMBER = r"(-?\d+(?:[.,]\d+)?)"
_DEGREE = r" ?(?:°(?![cf])|deg(?:rees?)?)"
# A C plane given by its angle, such as "C90", "C0-C180", "45°" or a number alone.
_NUMBERED_PLANE = words(
    rf"(?:c|phi|φ|azimuth|plane)[ _=]*{_NUMBER}(?:{_DEGREE})?(?: ?[-–/] ?c?\d+°?)?"
    rf"|{_NUMBER}(?:{_DEGREE})?(?: ?[-–/] ?\d+)?{_DEGREE}|^{_NUMBER}$"
)
# A C plane given by a word or a letter. The first pattern that matches counts.
_NAMED_PLANES = [
    (ALONG_E1, words(r"hor(iz\w*)?|e1")),
    (ALONG_E2, words(r"ver(t\w*)?|elevation|e2")),
    (ALONG_E1, words(r"fast|perp\w*|⊥")),
    (ALONG_E2, words(r"slow|parallel|∥")),
    (ALONG_E1, words(r"[iθ]?[xh](?!\d)")),
    (ALONG_E2, words(r"[iθ]?(y|(?<![(\[/])v)(?!\d)")),  # (V) is volts
]


def role(name: str) -> str:
    """What a column of this name holds.

    The result is one of AXES, "light", "electric" (a current or a voltage), "index" (a running
    number), "other" (such as an error or a date), or "" if the name is unknown.
    """
    text = _NUMBERED_PLANE.sub(" ", normalised(name)).strip()
    if plane(name) is not None:
        # Such a column holds the light in one plane. It is not a column of C angles.
        text = text.replace("plane", "")
    return next((role for role, pattern in _ROLES if pattern.search(text)), "")


def plane(name: str) -> float | None:
    """The C plane, in degrees, that a name such as C90, 45° or "slow axis" gives, if any."""
    text = normalised(name)
    numbered = _NUMBERED_PLANE.search(text)
    if numbered:
        number = next(group for group in numbered.groups() if group)
        return float(number.replace(",", "."))
    return next((angle for angle, pattern in _NAMED_PLANES if pattern.search(text)), None)


def is_unit(name: str) -> bool:
    return bool(_UNIT_ALONE.fullmatch(normalised(name)))


def refuse_derived(name: str) -> None:
    """Refuse a column that holds a derived quantity, such as a sine or a logarithm."""
    if _DERIVED.search(normalised(name)):
        raise InputError(
            f"the column {name!r} is a derived quantity; give the angle or light itself"
        )


def degrees(name: str, title: str = "") -> float | None:
    """The column's unit of angle in degrees, if its name or else the title gives one."""
    return _unit(_DEGREES, name, title)


def millimetres(name: str, title: str = "") -> float | None:
    """The column's unit of length in millimetres, if its name or else the title gives one."""
    return _unit(_MILLIMETRES, name, title)


@lru_cache(maxsize=8)  # the many columns of a grid share one title
def in_decibels(name: str, title: str = "") -> bool:
    return bool(_unit(_DECIBELS, name, title))


def intensity_unit(text: str) -> tuple[str | None, float]:
    """A unit of flux, and the factor that converts the intensities to that unit per steradian.

    The unit is "W", "mW" or "lm", or None if the text names no unit of intensity.
    """
    text = normalised(text)
    radiant = _RADIANT.search(text)
    if radiant:
        watts = _PREFIXES[radiant[1]]
        if watts >= 1:
            return "W", watts
        return "mW", 1000 * watts
    luminous = _LUMINOUS.search(text)
    if luminous:
        return "lm", _PREFIXES[luminous[1]]
    return None, 1.0


def _unit(units: dict[re.Pattern[str], float], name: str, title: str) -> float | None:
    """The size of the unit in the name, or else of that in the last line of the title with one."""
    text = normalised(name)
    for unit, size in units.items():
        if unit.search(text):
            return size
    for line in reversed(normalised(title).split("\n")):
        for unit, size in units.items():
            if _stands_alone(unit, line):
                return size
    return None


def _stands_alone(unit: re.Pattern[str], line: str) -> bool:
    """Whether the unit occurs in a line of the title with no number beside it.

    A unit beside a number belongs to that number, and not to the table, as in "Gain (dB): 6".
    """
    marked = unit.sub("\0", line)
    without_settings = re.sub(r"\d[ ,;\t]*\0|\0[^\w\0]*\d", "", marked)
    return "\0" in without_settings


def normalised(text: str) -> str:
    """The text in lower case, with one spelling of each symbol, and with AngleDeg as two words."""
    text = unicodedata.normalize("NFKC", text.replace("º", "°"))
    text = re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", text)
    return text.lower().strip()
