"""One self-contained HTML page. Every text enters through a method that escapes it."""

from __future__ import annotations

import base64
import logging
import math
from collections.abc import Callable, Iterable, Mapping
from html import escape
from importlib import resources
from pathlib import Path

from matplotlib.figure import Figure

import facesheet
from facesheet_report import _plots

log = logging.getLogger("facesheet")

FORMAT = 1
_DIGITS = {"nm RMS": ".1f", "": ".4g"}
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def is_known(value: object) -> bool:
    return isinstance(value, int | float) and math.isfinite(value)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def frames_taken(calibration: facesheet.Calibration) -> str | None:
    """Some methods take more than they fit, and an import takes none."""
    frames = calibration.info.get("frames")
    frames = frames if isinstance(frames, int) else len(calibration.residuals_nm)
    return counted(frames, "frame") if frames else None


def listed(numbers: Iterable[object]) -> str:
    return ", ".join(map(str, numbers))


def when(stamp: object) -> str | None:
    """An ISO time, with a space after its date."""
    return None if stamp is None else str(stamp).replace("T", " ", 1)


class Page:
    def __init__(self, kind: str, name: object, byline: Iterable[object]) -> None:
        self._title = escape(f"{name}: {kind.lower()}")
        self._figures = 0
        self._body = [
            f'<p class="kind">{escape(kind)}</p><h1>{escape(str(name))}</h1>',
            f'<p class="byline">{escape(" · ".join(str(item) for item in byline if item))}</p>',
        ]

    def alert(self, lead: str, text: object) -> None:
        self._body.append(f'<p class="alert"><b>{escape(lead)}</b> {escape(str(text))}</p>')

    def verdict(self, lead: str, text: str) -> None:
        self._body.append(f"<p><b>{escape(lead)}</b> {escape(text)}</p>")

    def shares(self, rows: Mapping[str, tuple[str, float]]) -> None:
        """A table with a text and a bar, from 0 to 1, in each row."""
        self._body.append('<table class="shares">')
        for name, (text, share) in rows.items():
            self._body.append(
                f"<tr><th>{escape(name)}</th><td>{escape(text)}</td><td>{share:.0%}</td>"
                f'<td><div style="width: {share:.1%}"></div></td></tr>'
            )
        self._body.append("</table>")

    def headline(self, figures: Iterable[tuple[str, object, str]]) -> None:
        """Large (name, value, unit) figures. Those that are unknown are left out."""
        items = [
            f"<div><dt>{escape(name)}</dt>"
            f"<dd>{value:{_DIGITS.get(unit, '.3f')}} <small>{escape(unit)}</small></dd></div>"
            for name, value, unit in figures
            if is_known(value)
        ]
        if items:
            self._body.append(f'<dl class="headline">{"".join(items)}</dl>')

    def facts(self, rows: Mapping[str, object]) -> None:
        """A table of the rows that have a value. A list takes a line for each item."""
        self._body.append("<table>")
        for name, value in rows.items():
            if value is not None and value != []:
                lines = value if isinstance(value, list) else [value]
                cell = "\n".join(f"<div>{escape(str(line))}</div>" for line in lines)
                self._body.append(f"<tr><th>{escape(name)}</th><td>{cell}</td></tr>")
        self._body.append("</table>")

    def heading(self, text: str) -> None:
        self._body.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._body.append(f"<p>{escape(text)}</p>")

    def listing(self, name: str, text: str) -> None:
        self._body.append(
            f"<details><summary>{escape(name)}</summary><pre>{escape(text)}</pre></details>"
        )

    def figure(self, title: str, draw: Callable[[], tuple[Figure, str]]) -> None:
        """Add what `draw` gives: a picture and its caption."""
        try:
            with _plots.style():
                figure, caption = draw()
                picture = base64.b64encode(_plots.png(figure)).decode()
        except Exception as error:  # a damaged array costs its own figure, and not the page
            reason = f"{type(error).__name__}: {error}"
            log.debug("while drawing", exc_info=True)
            log.warning("the report's figure %r could not be drawn: %s", title, reason)
            self.alert(f"{title} could not be drawn.", reason)
            return
        self._figures += 1
        self._body.append(
            f'<figure><img alt="{escape(title)}" src="data:image/png;base64,{picture}">'
            f"<figcaption><b>Figure {self._figures}. {escape(title)}.</b> {escape(caption)}"
            "</figcaption></figure>"
        )

    def write(self, path: Path) -> Path:
        style = resources.files("facesheet_report").joinpath("page.css").read_text("utf-8")
        lines = [
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta name="facesheet-format" content="{FORMAT}">',
            f"<title>{self._title}</title><style>\n{style}</style></head><body>",
            *self._body,
            "</body></html>\n",
        ]
        try:
            with facesheet.write_atomically(path) as scratch:
                # A file name that is not valid Unicode holds surrogates.
                scratch.write_text("\n".join(lines), "utf-8", errors="replace")
        except OSError as error:
            raise facesheet.FacesheetError(
                f"cannot write {path}: {error.strerror or error}. "
                "Put that right, then draw it with `facesheet report`."
            ) from error
        return path
