"""Time a new user's path: scaffold a basis, install it, and use it in the paper's run.

facesheet is first installed from this checkout into a new virtual environment, so pip must be able
to reach its index. That is timed apart, since the user has it already.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
TARGET_S = 600
PAPER_NM = 14.1
STEPS = [
    "facesheet scaffold basis mine",
    "pip install -e ./facesheet-mine pytest",
    "pytest facesheet-mine",
    "facesheet plugins",
    "facesheet run paper-256 --set basis.use=mine --json",
]


def timed(words: list[str | Path], folder: Path) -> tuple[float, str]:
    start = time.perf_counter()
    result = subprocess.run(words, cwd=folder, capture_output=True, text=True, errors="replace")
    if result.returncode:
        sys.exit(f"{' '.join(map(str, words))} failed:\n{result.stdout}{result.stderr}")
    return time.perf_counter() - start, result.stdout


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        scripts = folder / "venv" / ("Scripts" if sys.platform == "win32" else "bin")
        timed([sys.executable, "-m", "venv", "venv"], folder)
        seconds, _ = timed([scripts / "pip", "install", ROOT], folder)
        print(f"{seconds:6.1f} s  beforehand: installing facesheet")
        total = 0.0
        for step in STEPS:
            program, *words = step.split()
            seconds, output = timed([scripts / program, *words], folder)
            total += seconds
            print(f"{seconds:6.1f} s  {step}")
    best_nm = json.loads(output)["best_rms_nm"]
    print(f"{total:6.1f} s  in all (target: under {TARGET_S} s, with time left to write the basis)")
    print(f"{best_nm:6.1f} nm RMS at best with the new basis (the paper: {PAPER_NM} nm)")


if __name__ == "__main__":
    main()
