"""Formats that users of mirrors have and that facesheet does not read, known by how they begin."""

import re
from pathlib import Path

from facesheet._contract.errors import InputError

_SAVE_MAP = "Save the heights from its program as a table in .csv, or as FITS, .mat or .h5."
_SAVE_PICTURE = "Save a camera's frames as PNG, BMP, TIFF or FITS, and heights as numbers."
_NUMBER = r"[-+]?[\d.]+(?:[eE][-+]?\d+)?"

# A pattern for the start; what that is; the cure.
_BINARY = (
    (r"\xff\xd8\xff", "a JPEG picture", _SAVE_PICTURE),
    (r"GIF8[79]a", "a GIF picture", _SAVE_PICTURE),
    (r"RIFF", "a video or a WebP picture", _SAVE_PICTURE),
    (r"%PDF", "a PDF document", _SAVE_MAP),
    (r"\xd0\xcf\x11\xe0", "an Excel 97 workbook or another Office file", "Save the sheet as CSV."),
    (r"\x80[\x02-\x05]", "a Python pickle", "Save the array with numpy.save."),
    (r"\x1f\x8b|BZh|7z\xbc\xaf|Rar!|\xfd7zXZ", "a packed archive", "Unpack it."),
    (r"\x01\x00Directory|VCA DATA", "a Wyko or Bruker Vision map", _SAVE_MAP),
    (r"DIGITAL SURF|DSCOMPRESSED", "a Digital Surf map", _SAVE_MAP),
    (r"GWY[OP]|Gwyddion Simple", "a Gwyddion file", _SAVE_MAP),
    (r"b(?:ISO|BCR)-", "an ISO 25178 surface data file", _SAVE_MAP),
    (r"TDS[mh]", "a LabVIEW TDMS file", _SAVE_MAP),
    (r"CDF[\x01\x02\x05]", "a classic netCDF file", "Save it as netCDF-4, which is HDF5."),
)
_TEXT = (
    (r"\s*<[?!a-zA-Z]", "XML or HTML, such as HASO's .has files or a saved web page", _SAVE_MAP),
    (r'\s*(?:\[\s*)?\{\s*"', "JSON", "Save the numbers alone, as a table in .csv."),
    (r"version https://git-lfs", "a Git LFS pointer", "Fetch the file itself: git lfs pull."),
    (r"a(?:ISO|BCR)-", "an ISO 25178 surface data file", _SAVE_MAP),
    (r"Wyko ASCII Data File", "a Wyko Vision map", _SAVE_MAP),
    (r"Gwyddion Simple", "a Gwyddion file", _SAVE_MAP),
    (r"VERS \d", "a Zemax lens file", _SAVE_MAP),
    (r"P[1-6]\s+(?:#|\d+\s+\d+\s)", "a Netpbm picture", _SAVE_PICTURE),
    (
        # Columns, rows, two spacings and a unit's code; then a height and three slopes a line.
        rf"(?:!.*\n)* *\d+[ \t]+\d+(?:[ \t]+{_NUMBER}){{2}}[ \t]+[0-3](?:[ \t]+{_NUMBER}){{2}} *\n"
        rf"(?: *{_NUMBER}(?:[ \t]+{_NUMBER}){{3,4}} *\n){{4}}",
        "a Zemax grid sag",
        _SAVE_MAP,
    ),
)


def refuse_foreign(path: Path, opening: str, is_text: bool) -> None:
    for pattern, what, cure in _TEXT if is_text else _BINARY:
        if re.match(pattern, opening):
            raise InputError(f"{path} is {what}, a format that facesheet does not read. {cure}")
