"""Time and peak memory of whole commands, each in a process of its own. Linux only."""

import json
import os
import subprocess
import sys
import tempfile
import time


def process(*words):
    """Seconds, peak megabytes and the output of one command."""
    with tempfile.TemporaryDirectory() as folder:
        start, command = time.perf_counter(), [sys.executable, "-m", "facesheet", *words]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(command, cwd=folder, **pipes) as child:
            output = child.stdout.read()
            _, status, usage = os.wait4(child.pid, 0)
        if status:
            raise SystemExit(f"facesheet {' '.join(words)} failed")
        return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e6, output


def run(title, profile, *settings):
    seconds, megabytes, output = process(
        "run", profile, "--json", *(f"--set={s}" for s in settings)
    )
    summary = json.loads(output)
    print(
        f"{title:<46}{seconds:5.1f} s {megabytes:6.0f} MB   start {summary['initial_rms_nm']:.1f}, "
        f"best {summary['best_rms_nm']:.1f}, last {summary['rms_nm']:.1f}, best inner "
        f"{summary['best_inner_rms_nm']:.1f}, floor {summary['floor_nm']:.1f} "
        f"(inner {summary['floor_inner_nm']:.1f}) nm",
        flush=True,
    )


def main():
    seconds = sorted(process("--help")[0] for _ in range(5))[2]
    print(f"facesheet --help: {seconds:.2f} s (target 0.3)")
    run("paper-256 (target 15 s, 500 MB)", "paper-256")
    for profile in ("paper-z6", "paper-z7", "paper-z10", "paper-256-zernike", "tuned-256"):
        run(profile, profile)
    tuned = ["estimator.rule=tuned", "controller.rule=tuned", "calibration.spread=0.15"]
    for modes in (128, 256, 512):
        target = " (target 1,500 MB)" if modes == 512 else ""
        run(f"paper-z7, tuned, M = {modes}{target}", "paper-z7", *tuned, f"basis.modes={modes}")
    run("paper-z7, M = 512", "paper-z7", "basis.modes=512")


if __name__ == "__main__":
    main()
