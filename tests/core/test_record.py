"""A run's folder: what it holds, and that it opens however the run ended."""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import facesheet
from support import ROOT, TOY, command_line, run_process, toy, toy_bench

STORED = ROOT / "tests" / "stored" / "format-1"


def test_the_summary_is_the_history_and_numpy_alone_opens_the_folder(cli, installed_toy):
    result = cli("run", TOY, "--out", "run", "--json")
    summary = json.loads(result.out)
    errors = summary["history"]["rms_nm"]
    assert (result.status, summary["status"], summary["iterations"]) == (0, "done", 6)
    assert [summary[key] for key in ("initial_rms_nm", "rms_nm", "best_rms_nm")] == [
        errors[0],
        errors[-1],
        min(errors),
    ]
    table = np.genfromtxt("run/history.csv", delimiter=",", names=True, skip_header=1)
    assert table["rms_nm"].tolist() == errors
    assert summary["best_inner_rms_nm"] == table["inner_rms_nm"].min()
    with np.load("run/shapes.npz") as shapes:
        error = shapes["best_surface"] - shapes["target"]
    assert 1e3 * np.sqrt(np.mean(error**2)) == pytest.approx(min(errors))
    assert json.loads(Path("run/run.json").read_text())["versions"]["toy-bench"] == "1.0"


def test_what_is_beyond_reach_is_said_before_the_run(cli, installed_toy):
    result = cli("run", TOY, "--json", "--set", 'target.terms_um={"0,0"=-0.6,"11,11"=0.2}')
    summary = json.loads(result.out)
    assert result.err.index("beyond the mirror's reach") < result.err.index("control")
    assert summary["beyond_reach_nm"] == pytest.approx(summary["rms_nm"], rel=0.02)
    assert summary["beyond_reach_nm"] > 200
    assert Path(summary["folder"]).parent == Path("runs")


def test_a_run_killed_outright_still_reports(cli, installed_toy):
    history = Path("run/history.csv")
    with subprocess.Popen(command_line("run", TOY, "--out", "run", "--hold")) as process:
        while process.poll() is None and not (history.exists() and history.stat().st_size > 5000):
            time.sleep(0.02)
        process.kill()
    with history.open("a") as file:
        file.write("9999,1.")
    record = facesheet.RunRecord.load("run")
    assert record.info["status"] == "unfinished"
    assert np.all(np.diff(record.history["iteration"]) == 1)
    assert cli("report", "run").status == 0
    assert "unfinished" in Path("run/report.html").read_text("utf-8").lower()


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
@pytest.mark.parametrize("limit", [10_000, 200_000])
def test_a_run_out_of_room_says_so_and_still_reports(cli, installed_toy, limit):
    import resource

    def confine():
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

    result = run_process("run", TOY, "--out", "run", "--hold", "--json", preexec_fn=confine)
    assert (result.returncode, json.loads(result.stdout)["status"]) == (3, "failed")
    assert "cannot write the record" in result.stderr
    assert not list(Path("run").glob(".*"))
    assert cli("report", "run").status == 0


def test_a_failed_write_keeps_the_earlier_file():
    def write():
        with facesheet.write_atomically("good.txt") as scratch:
            scratch.write_text("half")
            raise OSError("full")

    Path("good.txt").write_text("whole")
    with pytest.raises(OSError, match="full"):
        write()
    assert [path.read_text() for path in Path().iterdir()] == ["whole"]


def test_a_run_of_format_1_opens_whole(tmp_path):
    record = facesheet.RunRecord.load(STORED / "run")
    summary = record.summary()
    expected = json.loads((STORED / "summary.json").read_text())
    assert {key: summary[key] for key in expected} == expected
    assert record.shapes["last_command"].shape == (16,)
    assert record.calibration().model.influence.shape == (16, 16)
    again = facesheet.run(STORED / "run/profile.toml", out=tmp_path / "again", plugins=[toy])
    assert again.summary()["rms_nm"] == pytest.approx(expected["rms_nm"], rel=0.05)


@pytest.mark.parametrize("source", ["run", "run/calibration.npz"])
def test_a_model_of_format_1_still_drives_its_bench(source):
    with toy_bench({"window.size": 16, "basis.modes": 4}, calibration=STORED / source) as bench:
        assert bench.run().control_error_nm < 5
    assert bench.sensor.frames == 6
