"""facesheet check"""

from __future__ import annotations

import argparse

from facesheet._bench.bench import Bench
from facesheet._cli.common import add_profile


def configure(parser: argparse.ArgumentParser) -> None:
    add_profile(parser)


def execute(arguments: argparse.Namespace) -> None:
    bench = Bench(arguments.profile, arguments.overrides)
    settings, assembly = bench._settings, bench._assembly
    print(f"{settings.profile.source} is valid.")
    for kind, choice in settings.choices.items():
        print(f"  {kind:<12}{choice.offer.provider.name}")
    for device in assembly.waiting:
        print(f"The {device.kind} tells its size when it opens; checks that need it run then.")
    needed = ("mirror", "sensor", "basis", "estimator", "controller")
    if missing := [f"[{table}]" for table in needed if not settings.has(table)]:
        print(f"`facesheet run` would also need {', '.join(missing)}.")
