"""The numbers and names that people give to Zernike modes. m < 0 is a sine, and m > 0 a cosine."""

import math
import re
from typing import Literal

Order = Literal["noll", "ansi", "fringe"]

FIRST = {"noll": 1, "ansi": 0, "fringe": 1}

_FAMILIES = {
    "piston": (0, 0),
    "tilt": (1, 1),
    "defocus": (2, 0),
    "astigmatism": (2, 2),
    "coma": (3, 1),
    "trefoil": (3, 3),
    "spherical": (4, 0),
    "secondary-astigmatism": (4, 2),
    "quadrafoil": (4, 4),
    "secondary-coma": (5, 1),
    "secondary-trefoil": (5, 3),
    "pentafoil": (5, 5),
    "secondary-spherical": (6, 0),
}
_SYNONYMS = {
    **dict.fromkeys(["focus", "power"], "defocus"),
    **dict.fromkeys(["primary", "aberration", "deg"], ""),
    "astig": "astigmatism",
    "tetrafoil": "quadrafoil",
    "0": "x",
    "45": "y",
}


def _names() -> dict[str, tuple[int, int]]:
    names = {}
    for family, (n, m) in _FAMILIES.items():
        if not m:
            names[family] = n, 0
            continue
        names[f"{family}-x"], names[f"{family}-y"] = (n, m), (n, -m)
        if m == 1:
            names[f"horizontal-{family}"], names[f"vertical-{family}"] = (n, m), (n, -m)
        elif m % 2 == 0:
            names[f"vertical-{family}"], names[f"oblique-{family}"] = (n, m), (n, -m)
        else:
            names[f"oblique-{family}"], names[f"vertical-{family}"] = (n, m), (n, -m)
    return names


NAMES = _names()
_BY_WORDS = {frozenset(name.split("-")): orders for name, orders in NAMES.items()}


def orders_of(index: int, order: Order) -> tuple[int, int]:
    """(n, m) for an index."""
    if order == "fringe":
        group = math.isqrt(index - 1)  # half of n + |m|
        place = index - 1 - group**2
        m = group - place // 2
        return 2 * group - m, -m if place % 2 else m
    n = (math.isqrt(8 * (index - FIRST[order]) + 1) - 1) // 2
    if order == "ansi":
        return n, 2 * index - n * (n + 2)
    place = index - n * (n + 1) // 2
    m = place - (place + n) % 2
    return n, m if index % 2 == 0 else -m


def index_of(n: int, m: int, order: Order) -> int:
    if order == "fringe":
        return (1 + (n + abs(m)) // 2) ** 2 - 2 * abs(m) + (m < 0)
    if order == "ansi":
        return (n * (n + 2) + m) // 2
    first = n * (n + 1) // 2 + abs(m)
    return first if m and first % 2 == (m < 0) else first + 1


def orders_named(name: str) -> tuple[int, int] | None:
    """For "n,m", a name such as "coma-x", or an index with its order, as "fringe 9"."""
    name = name.lower().replace("−", "-")
    if pair := re.fullmatch(r"[z\s(]*(\d{1,4})\s*,\s*([-+]?\d{1,4})[\s)]*", name):
        n, m = int(pair[1]), int(pair[2])
        return (n, m) if abs(m) <= n and (n - m) % 2 == 0 else None
    for order in ("noll", "ansi", "fringe"):
        if match := re.fullmatch(rf"{order} ?(\d{{1,7}})", name):
            return orders_of(int(match[1]), order) if int(match[1]) >= FIRST[order] else None
    words = {_SYNONYMS.get(word, word) for word in re.findall(r"[a-z]+|\d+", name)}
    return _BY_WORDS.get(frozenset(words - {""}))
