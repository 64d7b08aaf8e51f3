"""Safety of runs, and of the files that start them."""

import json
import os
import re
import shlex
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bfml
import bfml_program

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses a Unix shell and signals")

RESULTS = ["result.json", "best.txt", "best.npy", "evaluations.csv", "trace.csv"]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("BFML_OFFLINE", "1")


def minimize(*flags):
    command = [bfml_program.find(), "minimize", "--threads", "1", "--json", *map(str, flags)]
    return subprocess.run(command, capture_output=True, text=True, check=False, timeout=60)


def document(done):
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def program(body, before=""):
    """Write a persistent objective whose body sees the point as x, and return its flags."""
    head = f"import math, os, random, sys, time\n{before}\nfor line in sys.stdin:\n    x = [float(v) for v in line.split()]\n"
    Path("objective.py").write_text(head + textwrap.indent(textwrap.dedent(body), "    ") + "\n")
    return ["--persistent", "--hf", f"exec {shlex.quote(sys.executable)} -S -u objective.py"]


def script(text):
    """Run Python in a process of its own, which may crash."""
    head = "import json, os, resource, signal, time\nimport numpy as np\nimport bfml\nresource.setrlimit(resource.RLIMIT_CORE, (0, 0))\n"
    Path("script.py").write_text(head + textwrap.dedent(text))
    return subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, check=False, timeout=40)


def saved(folder):
    return {name: Path(folder, name).read_bytes() for name in RESULTS}


def changed(folder, before):
    return [name for name, content in saved(folder).items() if content != before[name]]


def names(text, heading):
    return re.search(rf"(?<!\w){re.escape(heading)}(?!\w)", text) is not None


def complaint(done):
    """The error that ended a command, without the notices before it."""
    return done.stderr.rpartition("bfml: ")[2]


def read_observed(text, count):
    """Return the finished process, and the problem as it was read or None if the file was refused."""
    Path("data.csv").write_text(text, encoding="utf-8")
    done = minimize(
        *program(f"print(*[x[0] + i for i in range({count})])"), "--dim", 1, "--observed", "data.csv", "--budget", 10
    )
    return done, json.loads(done.stdout)["problem"] if done.returncode == 0 else None


def read_variables(text):
    """Return the finished process, and the variables' names or None if the file was refused."""
    Path("parts.csv").write_text(text, encoding="utf-8")
    done = minimize(*program("print(sum(v * v for v in x))"), "--variables", "parts.csv", "--budget", 10)
    return done, json.loads(done.stdout)["problem"]["variables"] if done.returncode == 0 else None


def lone_calls(log):
    """The workers of the calls that overlapped no other, from lines of worker, start and end."""
    worker, start, end = np.loadtxt(log).T
    overlaps = (start[:, None] < end) & (start < end[:, None])
    return worker[overlaps.sum(axis=1) == 1]


# The straggler's first call is slower still, so that it ends last even on a busy machine.
SLOW_START = "delays = iter([1.0])"
VALLEY = "100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2"


# Resuming


def test_refused_resume_keeps_results():
    """A finished comparison is resumed with its second journal damaged."""
    flags = [*program(f"print({VALLEY})"), "--x0=-1.2,1", "--method", "compass,auto", "--budget", 150, "--out", "run"]
    document(minimize(*flags))
    before, journal = saved("run"), Path("run/journal/auto-seed1.journal")
    lines = journal.read_text().splitlines(keepends=True)
    journal.write_text("".join([*lines[:20], "damaged\n", *lines[21:]]))
    done = minimize(*flags, "--resume")
    assert done.returncode == 1 and "damaged" in complaint(done)
    assert not changed("run", before), done.stderr


def test_diverged_resume_keeps_results():
    """A journal lacks a line and the program has changed, so the replay diverges."""
    flags = [*program(f"print({VALLEY})"), "--x0=-1.2,1", "--budget", 150, "--out", "run"]
    document(minimize(*flags))
    before, journal = saved("run"), Path("run/journal/auto-seed1.journal")
    lines = journal.read_text().splitlines(keepends=True)
    journal.write_text("".join(lines[:4] + lines[5:]))
    program(f"print(1.5 * ({VALLEY}))")
    assert (
        document(minimize(*flags, "--resume"))["runs"][0]["best"]
        <= json.loads(before["result.json"])["runs"][0]["best"]
    )


def test_resume_with_changed_setting_keeps_best():
    """A finished run is resumed with a loose --stop-at."""
    flags = [*program(f"print({VALLEY})"), "--x0=-1.2,1", "--budget", 150, "--out", "run"]
    document(minimize(*flags))
    best = np.loadtxt("run/best.txt")
    minimize(*flags, "--resume", "--stop-at", 5)
    assert_allclose(np.loadtxt("run/best.txt"), best)


def test_noisy_comparison_saves_the_best_point():
    """auto and compass on a noisy bowl."""

    def bowl(x):
        return np.sum((np.array(x) - 1) ** 2)

    regrets = []
    for seed in range(1, 5):
        flags = program("print(sum((v - 1) ** 2 for v in x) + rng.gauss(0, 0.5))", f"rng = random.Random({seed})")
        done = minimize(*flags, "--x0", "3,3,3,3", "--method", "auto,compass", "--budget", 300, "--out", f"run{seed}")
        regrets.append(bowl(np.loadtxt(f"run{seed}/best.txt")) - min(bowl(run["x"]) for run in document(done)["runs"]))
    assert max(regrets) < 0.4, np.round(regrets, 2)


@pytest.mark.parametrize("start, working_calls", [(1.5, 12), (9, 4)], ids=["infeasible", "flat"])
def test_outage_is_not_replayed(start, working_calls):
    """A licence server goes down during a design, and is back for the resume."""
    body = f"""
        with open("calls", "a") as calls:
            calls.write(".")
        if os.path.exists("outage") and os.path.getsize("calls") > {working_calls}:
            sys.exit("no licence")
        print(x[0] + 2 * x[1] + 3 * x[2], 1 / x[0] + 1 / x[1] + 1 / x[2] - 1)
    """
    flags = [*program(body), "--dim", 3, "--x0", start, "--lower", 1, "--constraints", 1, "--out", "run", "--resume"]
    Path("outage").touch()
    assert "HF is down" in complaint(minimize(*flags, "--budget", 300, "--outage-wait", 0.1))
    Path("outage").unlink()
    run = document(minimize(*flags, "--budget", 600))["runs"][0]
    assert run["best"] == pytest.approx(np.sum(np.sqrt([1, 2, 3])) ** 2, rel=1e-3), run.get("message")


# Python's workers


def test_segfault_in_a_worker():
    """The objective segfaults at one point."""
    text = """
        def bowl(x):
            if x[1] != 0 and not os.path.lexists("cursed"):
                try:
                    os.symlink(x.tobytes().hex(), "cursed")
                except FileExistsError:
                    pass
            if os.path.lexists("cursed") and os.readlink("cursed") == x.tobytes().hex():
                os.kill(os.getpid(), signal.SIGSEGV)
            return float(np.sum((x - [1, 2, 3]) ** 2))

        if __name__ == "__main__":
            print(bfml.minimize(bowl, [0, 0, 0], workers=2, budget=150, out="run", resume=True).x.tolist())
    """
    script(text)
    assert os.path.lexists("cursed")
    assert_allclose(document(script(text)), [1, 2, 3], atol=1e-3)


def test_timeout():
    """The objective hangs at its fifth call."""
    done = script("""
        def bowl(x):
            with open("calls", "a") as calls:
                calls.write(".")
                calls.flush()
                count = calls.tell()
            if count == 5:
                time.sleep(300)
            return float(np.sum((x - [1, 2]) ** 2))

        if __name__ == "__main__":
            result = bfml.minimize(bowl, [0, 0], workers=2, budget=120, timeout=1)
            print(json.dumps([result.x.tolist(), result.failed_evals]))
    """)
    x, failed = document(done)
    assert_allclose(x, [1, 2], atol=1e-3)
    assert failed >= 1


@pytest.mark.parametrize("failure", ["nan", "exception"])
def test_retries(failure):
    """Every other call fails."""
    calls = []

    def flaky(x):
        calls.append(1)
        if len(calls) % 2 and failure == "exception":
            raise OSError("the solver did not start")
        return np.nan if len(calls) % 2 else np.sum((x - [1, 2]) ** 2)

    result = bfml.minimize(flaky, [0, 0], budget=100, retries=2)
    assert_allclose(result.x, [1, 2], atol=1e-3)
    assert result.failed_evals == 0


def test_workers_draw_their_own_noise():
    """Four workers use a module's default_rng."""
    done = script("""
        rng = np.random.default_rng()

        def noisy(x):
            draw = rng.normal()
            with open("draws", "a") as draws:
                draws.write(f"{draw!r}\\n")
            time.sleep(0.005)
            return float(x @ x + 0.1 * draw)

        if __name__ == "__main__":
            bfml.minimize(noisy, np.ones(6), workers=4, budget=80)
    """)
    assert done.returncode == 0, done.stderr
    draws = Path("draws").read_text().split()
    repeated = len(draws) - len(set(draws))
    assert repeated == 0 and "generator" not in done.stderr


def test_straggler_does_not_get_the_serial_steps():
    """One of 32 workers is 15 times slower."""
    body = f"""
        start, worker = time.monotonic(), os.environ["BFML_WORKER"]
        time.sleep(next(delays, 0.15) if worker == "2" else 0.01)
        with open("calls", "a") as calls:
            calls.write(f"{{worker}} {{start}} {{time.monotonic()}}\\n")
        print({VALLEY} + (x[2] - 2) ** 2 + (x[3] + x[2]) ** 2)
    """
    document(minimize(*program(body, SLOW_START), "--x0=-1.2,1,0,1", "--workers", 32, "--budget", 60))
    alone = lone_calls("calls")
    assert np.sum(alone == 2) <= max(len(alone) / 4, 3), (np.sum(alone == 2), len(alone))


# Measurements


@pytest.mark.parametrize(
    "header, rows, extra",
    [
        ("dose,mean,std,n", ["1,2.5,0.2,6", "2,4.1,0.3,5", "4,7.2,0.4,6"], "n"),
        ("dose,response,SEM", ["1,2.5,0.2", "2,4.1,0.3", "4,7.2,0.4"], "SEM"),
        ("signal,time", ["2.5,10", "4.1,20", "7.2,30"], "time"),
    ],
    ids=["n", "SEM", "time"],
)
def test_observed_column(header, rows, extra):
    """The last column is a count, an error or the time."""
    done, problem = read_observed("\n".join([header, *rows, ""]), 3)
    if problem is None:
        assert names(complaint(done), extra), done.stderr
    else:
        assert_allclose(problem["observed"], [2.5, 4.1, 7.2])


@pytest.mark.parametrize("heading", ["SEM", "stderr", "Fehler"])
def test_observed_errors(heading):
    """The errors have a usual heading other than sigma."""
    done, problem = read_observed(f"time,value,{heading}\n0,2.5,0.3\n1,4.1,0.1\n2,7.2,0.4\n", 3)
    if problem and problem.get("sigma"):
        assert_allclose(problem["sigma"], [0.3, 0.1, 0.4])
    else:
        assert names(done.stderr, heading), done.stderr


def test_observed_weights():
    """The file has a column of weights."""
    done, problem = read_observed("time,value,weights\n0,2.5,4\n1,4.1,1\n2,7.2,16\n", 3)
    if problem and problem.get("sigma"):
        assert any(np.allclose(problem["sigma"], np.array([4, 1, 16]) ** power) for power in (-0.5, -1))
    else:
        assert names(done.stderr, "weights"), done.stderr


def test_observed_percent():
    """The errors are given as 5%."""
    done, problem = read_observed("time,value,error\n0,200,5%\n1,120,5%\n2,80,5%\n", 3)
    if problem is None:
        assert re.search("%|percent", complaint(done)), done.stderr
    else:
        assert_allclose(problem["sigma"], [10, 6, 4])


def test_observed_thousands():
    """A file with semicolons has 1.250 above 980."""
    done, problem = read_observed("time;value\n0;1.250\n1;980\n2;760\n", 3)
    if problem is None:
        assert re.search(r"1\.250|decimal|thousand", complaint(done)), done.stderr
    else:
        assert_allclose(problem["observed"], [1250, 980, 760])


def test_observed_several_columns():
    """Three repeats stand side by side."""
    done, problem = read_observed("time,run1,run2,run3\n0,5.0,5.2,5.7\n1,3.1,2.9,3.6\n2,1.8,2.0,2.5\n", 3)
    averaged = problem is not None and np.allclose(problem["observed"], [5.3, 3.2, 2.1])
    assert averaged or names(done.stderr, "run1"), done.stderr


# Variables


def test_variable_named_with_a_hash():
    """A full row is named '# of turns'."""
    done, variables = read_variables("name,start,lower,upper\ngap,2,1,5\n# of turns,10,1,40\nwire,0.5,0.1,2\n")
    if variables is None:
        assert "of turns" in complaint(done), done.stderr
    else:
        assert variables == ["gap", "# of turns", "wire"], done.stderr


def test_variables_with_a_total():
    """The last row is the Total of the others."""
    done, variables = read_variables(
        "name,start,lower,upper\nsand,40,10,60\ngravel,35,10,60\ncement,25,5,40\nTotal,100,25,160\n"
    )
    if variables is None:
        assert "Total" in complaint(done), done.stderr
    else:
        assert variables == ["sand", "gravel", "cement"], done.stderr


def test_variables_with_a_units_row():
    """A row of units stands under the headings."""
    done, variables = read_variables(
        "name,start,lower,upper\n,mm,mm,mm\nwidth,20,10,60\nheight,35,10,60\ndepth,8,5,40\n"
    )
    assert variables == ["width", "height", "depth"], done.stderr
