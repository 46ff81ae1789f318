"""For the authors of commands: what makes theirs behave like the others."""

from facesheet._cli.common import add_hold, add_json, add_profile, hold, output_reserved, print_json

__all__ = ["add_hold", "add_json", "add_profile", "hold", "output_reserved", "print_json"]
