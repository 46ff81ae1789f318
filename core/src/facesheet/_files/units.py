"""Units of height, and how a file states one."""

import math
import re
import unicodedata

_PREFIXES = {"pico": "p", "nano": "n", "micro": "u", "milli": "m", "centi": "c"}
_MICROMETRES = {"pm": 1e-6, "å": 1e-4, "nm": 1e-3, "um": 1.0, "mm": 1e3, "cm": 1e4, "m": 1e6}
_MICROMETRES |= {"micron": 1.0, "microns": 1.0, "angstrom": 1e-4, "angstroms": 1e-4}
_MULTIPLE = re.compile(r"(?:10(?:\*\*|\^)\(?([-+]?\d\d?)\)?|(\d+\.?\d*(?:e[-+]?\d+)?))?[ *]*(\D+)")


def micrometres_in(unit: str) -> float | None:
    """The size of a length such as "nm", "Microns" or "632.8 nm". None for anything else."""
    if " or " in unit:  # a header may spell one unit in two ways
        sizes = set(map(micrometres_in, unit.split(" or ")))
        return sizes.pop() if len(sizes) == 1 else None
    match = _MULTIPLE.fullmatch(unicodedata.normalize("NFKC", unit).lower().strip(" []()"))
    if match is None:
        return None
    power, number, word = match.groups()
    word = re.sub(r"met(er|re)s?$", "m", word.replace("μ", "u").replace(" ", ""))
    for prefix, letter in _PREFIXES.items():
        word = letter + "m" if word == prefix + "m" else word
    size = _MICROMETRES.get(word, 0.0) * float(number or f"1e{power or 0}")
    return size if 0 < size < math.inf else None


def unit_in_name(name: str) -> str | None:
    """The unit of an array that is called `height_nm`, `SurfaceInWaves/Data` or the like."""
    pattern = r"(?:_|(?<=[a-z])In)((?i:[num]m|waves|fringes|rad|(?:nano|micro)meters))(?:/Data)?$"
    match = re.search(pattern, name)
    return match[1].lower() if match else None
