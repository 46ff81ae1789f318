"""The kernel's own commands, and what a plugin's must be like to stand beside them."""

from __future__ import annotations

import re

from facesheet._contract.command import Command

OWN_COMMANDS = {
    name: Command.from_module(name, summary, f"facesheet._cli.{name}")
    for name, summary in {
        "run": "calibrate, control, record and report",
        "check": "validate a profile, touching no hardware",
        "calibrate": "measure the mirror's model and save it",
        "apply": "send a stored command, hold it, then park",
        "align": "take a sensor's dark, flat and registration frames",
        "report": "draw the report of a run or a calibration again",
        "plugins": "list the installed providers, their options, and the commands",
        "profiles": "list the bundled profiles, or print one",
    }.items()
}


def unfit_command(command: Command) -> str | None:
    its = f"its command {command.name!r}"
    if not (isinstance(command.name, str) and re.fullmatch(r"\w[\w.-]*", command.name)):
        return f"must give {its} a name of letters, digits and inner hyphens"
    summary = command.summary
    if not (isinstance(summary, str) and summary.strip() and summary.isprintable()):
        return f"must give {its} one line of text as its summary"
    if not (callable(command.configure) and callable(command.execute)):
        return f"must give {its} the functions configure(parser) and execute(arguments)"
    return None
