"""facesheet show"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np

from facesheet import read_surface
from facesheet._files.context import FileContext
from facesheet.cli import add_json, output_reserved, print_json


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", type=Path, help="a surface, in any format")
    parser.add_argument("--unit", help="of its heights, if it states none: nm, um (default), mm, m")
    parser.add_argument("--array", metavar="NAME", help="which array, if it holds several")
    parser.add_argument(
        "--no-data", metavar="VALUE", type=no_data, help="what marks a missing pixel, or none"
    )
    add_json(parser)


def no_data(word: str) -> float | str:
    return word if word == "none" else float(word)


def execute(arguments: argparse.Namespace) -> None:
    with output_reserved(arguments.json), FileContext().active() as files:
        surface = read_surface(
            arguments.file, arguments.unit, arguments.array, no_data=arguments.no_data
        )
    heights_nm = 1e3 * surface[np.isfinite(surface)]
    invalid = (surface.size - heights_nm.size) / surface.size
    pv, rms, mean = (float(figure(heights_nm)) for figure in (np.ptp, np.std, np.mean))
    if arguments.json:
        figures = {"invalid_fraction": invalid, "pv_nm": pv, "rms_nm": rms, "mean_nm": mean}
        print_json({"shape": list(surface.shape), **figures, "notes": files.notes})
        return
    print(f"shape    {surface.shape[0]} rows, {surface.shape[1]} columns")
    print(f"invalid  {invalid:.2%}")
    print(f"PV       {pv:.3f} nm")
    print(f"RMS      {rms:.3f} nm about the mean")
    print(f"mean     {round(mean, 3) + 0.0:.3f} nm")
