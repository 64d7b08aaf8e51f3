import csv
import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import Recorder, bowl
from scipy.optimize import NonlinearConstraint, rosen

import bfml
import bfml_program

VALLEY = "lambda x: 10 * (a := x[1] - x[0] * x[0]) * a + (b := x[0] - 1) * b + (c := x[2] - x[1]) * c"


def points_in_python(**arguments):
    valley = Recorder(eval(VALLEY))
    bfml.minimize(valley, [-1, 2, 0.5], budget=120, seed=7, **arguments)
    return valley.points


def test_same_points_and_folder_as_the_command_line(tmp_path):
    ours, theirs = tmp_path / "python", tmp_path / "command"
    points = points_in_python(out=ours)
    script = f"import sys\nfor line in sys.stdin: print(({VALLEY})([*map(float, line.split())]), flush=True)"
    flags = ["--hf", shlex.join([sys.executable, "-c", script]), "--persistent", "--x0=-1,2,0.5", "--out", theirs]
    subprocess.run([bfml_program.find(), "minimize", "--budget=120", "--seed=7", *flags], check=True)

    with open(theirs / "evaluations.csv") as log:
        assert [[float(row[f"x{i}"]) for i in (1, 2, 3)] for row in csv.DictReader(log)] == points
    names = [sorted(str(path.relative_to(folder)) for path in folder.rglob("*")) for folder in (ours, theirs)]
    assert names[0] == names[1] and "report.html" in names[0]
    for name in ("evaluations.csv", "trace.csv", "best.txt"):
        assert (ours / name).read_bytes() == (theirs / name).read_bytes()
    runs = [json.loads((folder / "result.json").read_text())["runs"][0] | {"seconds": 0} for folder in (ours, theirs)]
    assert runs[0] == runs[1]


@pytest.mark.skipif(not shutil.which("go"), reason="needs Go")
def test_same_points_as_go():
    printed = subprocess.check_output(["go", "run", "./testdata/points"], cwd=Path(__file__).parent, text=True)
    assert [[*map(float, line.split())] for line in printed.splitlines()] == points_in_python()


@pytest.mark.parametrize("error", [ValueError("mesh"), KeyboardInterrupt(), StopIteration(), SystemExit(3)])
def test_an_exception_loses_nothing(tmp_path, error):
    whole, before, after = Recorder(rosen), Recorder(rosen, error, at=25), Recorder(rosen)
    expected = bfml.minimize(whole, np.zeros(10), budget=60)
    with pytest.raises(type(error)) as raised:
        bfml.minimize(before, np.zeros(10), budget=60, out=tmp_path)
    assert raised.value is error and raised.traceback[-1].name == "__call__"
    assert (error.bfml_result.nfev, error.bfml_result.fun) == (25, min(map(rosen, before.points)))
    assert (tmp_path / "report.html").exists()
    resumed = bfml.minimize(after, np.zeros(10), budget=60, out=tmp_path, resume=True)
    assert before.points + after.points == whole.points
    assert (resumed.fun, resumed.nfev) == (expected.fun, 60)


def test_a_folder_is_neither_replaced_unasked_nor_resumed_with_other_settings(tmp_path):
    bfml.minimize(rosen, [0, 0], budget=10, out=tmp_path)
    for arguments, cause in [({}, "resume"), ({"resume": True, "seed": 2}, "seed")]:
        with pytest.raises((ValueError, bfml.Error), match=cause):
            bfml.minimize(rosen, [0, 0], budget=10, out=tmp_path, **arguments)
    more = Recorder(rosen)
    assert bfml.minimize(more, [0, 0], budget=15, seed=1, method="auto", out=tmp_path, resume=True).nfev == 15
    assert len(more.points) == 5


def test_a_resume_with_changed_constraints_is_refused(tmp_path):
    def design(limit=1.0, shift=0.0, noise=0.0):
        constraint = NonlinearConstraint(lambda x: x[0] + shift + noise * np.random.normal(), -np.inf, limit)
        return bfml.minimize(bowl, [0, 0], constraints=constraint, budget=30, out=tmp_path / str(noise), resume=True)

    first = design()
    for change, what in (({"limit": 0.5}, "limits"), ({"shift": 0.5}, "values at the start")):
        with pytest.raises(bfml.Error, match=f"constraints' {what} have changed"):
            design(**change)
    assert design().fun == first.fun
    assert design(noise=0.01).fun == design(noise=0.01).fun
