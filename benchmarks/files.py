"""Time and peak memory of `facesheet show` on large text files. Linux only."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scale import process

SIDE = 3000


def write_table(path, separator, mark):
    """Row by row: a child process starts with its parent's peak."""
    random = np.random.default_rng(0)
    with path.open("w") as file:
        for _ in range(SIDE):
            row = separator.join(f"{value:.6f}" for value in random.normal(0, 0.1, SIDE))
            file.write(row.replace(".", mark) + "\n")


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "map.csv")
        for title, dialect in {"commas": ",.", "semicolons and decimal commas": ";,"}.items():
            write_table(path, *dialect)
            seconds, megabytes, _ = process("show", str(path))
            size = f"{SIDE} × {SIDE}, {path.stat().st_size / 1e6:.0f} MB"
            print(f"{size}, {title}: {seconds:.1f} s, {megabytes:.0f} MB")
        path.write_text("0.5|" * 20_000_000)
        start = time.perf_counter()
        refusal = subprocess.run(
            [sys.executable, "-m", "facesheet", "show", path], capture_output=True
        )
        print(
            f"one line of 80 MB: exit {refusal.returncode} in {time.perf_counter() - start:.1f} s"
        )


if __name__ == "__main__":
    main()
