"""facesheet doctor"""

from __future__ import annotations

import argparse
import contextlib
import sys
import textwrap

import attrs

from facesheet import DeviceError, InputError
from facesheet.cli import add_json, add_profile, output_reserved, print_json
from facesheet_builtins._doctor.examination import examine
from facesheet_builtins._doctor.findings import Finding


def configure(parser: argparse.ArgumentParser) -> None:
    add_profile(parser)
    add_json(parser)


def execute(arguments: argparse.Namespace) -> None:
    with output_reserved(arguments.json):
        chart = examine(arguments.profile, arguments.overrides, _show)
    warnings = sum(finding.status == "warning" for finding in chart.findings)
    if arguments.json:
        findings = [attrs.asdict(finding) for finding in chart.findings]
        status = "faulty" if chart.failed else "healthy"
        print_json({"status": status, **chart.facts, "findings": findings})
    elif not chart.failed:
        print("No fault was found" + (", but heed the warnings." if warnings else "."))
    if chart.failed:
        error = InputError if chart.bad_profile else DeviceError
        raise error(f"these checks failed: {', '.join(chart.failed)}. Each has its cure above.")


def _show(finding: Finding) -> None:
    status = "FAILED" if finding.status == "failed" else finding.status
    head = f"{status:<9}{finding.check:<13}"
    lines = [head + finding.message.replace("\n", "\n" + " " * len(head))]
    if finding.cure:
        lines.append(textwrap.indent(f"cure: {finding.cure}", " " * len(head)))
    with contextlib.suppress(OSError):  # a closed pipe must not cut the parking short
        print(*lines, sep="\n", file=sys.stdout, flush=True)
