"""For the authors of commands: what makes theirs behave like the others."""

from facesheet._cli.common import add_hold, add_json, add_profile, hold, output_reserved, print_json
from facesheet._cli.progress import ProgressBars

__all__ = [
    "ProgressBars",
    "add_hold",
    "add_json",
    "add_profile",
    "hold",
    "output_reserved",
    "print_json",
]
