"""Runs that meet random kills, outages, hangs and crashes, and are resumed until they end. BFML_SOAK_RUNS sets how many."""

import csv
import json
import os
import random
import shlex
import signal
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
import soak_objective
from numpy.testing import assert_allclose

import bfml_program

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses a Unix shell and signals")

FAULTS = ["SIGKILL", "SIGKILL", "SIGINT", "hang", "crash", "short outage", "long outage"]
SCRIPT = """
import json, sys
sys.path.insert(0, sys.argv[1])
import bfml, soak_objective
options = json.loads(sys.argv[2])
kind, twin = options.pop("kind"), soak_objective.cheap if "lf_cost" in options else None
bfml.minimize(soak_objective.expensive, [0.0, 0.0, 0.0], (kind,), lf=twin, out="run", resume=True, **options)
"""


def command(rng, from_python):
    kind, workers = rng.choice(["number", "fit", "design"]), rng.choice([1, 2, 4])
    options = {"budget": 400, "timeout": 2, "outage_wait": 0.5, "workers": workers, "batch": rng.choice([1, workers])}
    options |= {"fit": {"combine": "squares"}, "design": {"inequalities": 1}}.get(kind, {})
    options |= rng.choice([{}, {"lf_cost": 0.1}])
    if from_python:
        return [sys.executable, "-c", SCRIPT, str(Path(__file__).parent), json.dumps(options | {"kind": kind})], workers
    program = f"exec {shlex.join([sys.executable, '-S', soak_objective.__file__])}"
    flags = [f"--{name.replace('_', '-').replace('inequalities', 'constraints')}={v}" for name, v in options.items()]
    flags += ["--hf", f"{program} expensive {kind}", *(["--lf", f"{program} cheap {kind}"] * ("lf_cost" in options))]
    return [bfml_program.find(), "minimize", "--persistent", "--dim=3", "--out=run", "--resume", *flags], workers


def saved():
    """Return the successful rows of the log, and the best feasible value in the result."""
    rows, best = Counter(), float("inf")
    if Path("run/evaluations.csv").exists():
        lines = Path("run/evaluations.csv").read_text().rpartition("\n")[0].splitlines()
        rows.update(tuple(row[1:]) for row in csv.reader(lines[1:]) if row[1] != "NaN")
    if Path("run/result.json").exists():
        found = json.loads(Path("run/result.json").read_text())["runs"][0]["best"]
        best = best if found is None else found
    return rows, best


@pytest.mark.parametrize("seed", range(int(os.environ.get("BFML_SOAK_RUNS", "6"))))
def test_soak(seed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = random.Random(seed)
    arguments, workers = command(rng, from_python=seed % 2)
    Path("plan.json").write_text(json.dumps({call: rng.choice(FAULTS) for call in rng.sample(range(1, 25), 4)}))
    rows, best, ends = Counter(), float("inf"), []
    while not ends or ends[-1] != 0:
        assert len(ends) < 12, ends
        Path("down").unlink(missing_ok=True)
        # The shell learns its number before the run can, and lets Ctrl-C through where the tests ignore it.
        with subprocess.Popen(
            ["sh", "-c", 'echo $$ >pid; exec "$@"', "sh", *arguments],
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # noqa: PLW1509 (it takes no lock)
            stdout=subprocess.DEVNULL,
        ) as run:
            try:
                # The first two starts are also killed at any moment, from loading to saving.
                run.wait(10 ** rng.uniform(-2, 0.5) if len(ends) < 2 else 120)
            except subprocess.TimeoutExpired:
                run.kill()
        ends.append(run.returncode)
        wait_until_unlocked()
        earlier_rows, earlier_best = rows, best
        rows, best = saved()
        assert not earlier_rows - rows and best <= earlier_best, ends

    document = json.loads(Path("run/result.json").read_text())
    assert_allclose(document["runs"][0]["x"], soak_objective.OPTIMUM, atol=2e-3)
    # Only what was under way at a kill may be made again.
    assert Path("paid").stat().st_size - rows.total() <= workers * (len(ends) - 1), ends


def wait_until_unlocked():
    """Python's child saves the folder after Python is killed."""
    import fcntl

    if Path("run/.bfml.lock").exists():
        with open("run/.bfml.lock") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
