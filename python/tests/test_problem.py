import csv
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import bfml
import bfml_program

PROBLEMS = {
    "worst": {"dim": 6},
    "krr": {"data": "generated", "rows": 20, "lambda_": 0.01},
    "attack": {"image": 8},
    "prompt": {"model": "mini", "data": "reviews", "samples": 4, "heldout": 20},
}


def command(*words):
    return subprocess.run([bfml_program.find(), *map(str, words)], capture_output=True, text=True, check=True).stdout


def own_run(name, flags, *more):
    words = [f"--{flag.rstrip('_')}={value}" for flag, value in flags.items()]
    return json.loads(command(name, *words, *more, "--json"))


def worst(x):
    rank = len(x)
    return 20 * ((x[0] ** 2 + np.sum(np.diff(x) ** 2) + x[-1] ** 2) / 8 - x[0] / 4 + rank / (8 * (rank + 1)))


@pytest.mark.parametrize("name", PROBLEMS)
def test_gradient_descent_from_python_has_the_commands_bits(name):
    # Powers of two leave the arithmetic nothing to round in another order.
    step, h = 2.0**-4, 2.0**-7
    with bfml.problem(name, method="mine", budget=1000, **PROBLEMS[name]) as p:
        probes = p.hf(p.x0 + h * np.eye(p.x0.size))
        value = min(*probes, p.hf(p.x0 - step * (probes - p.hf(p.x0)) / h))
    theirs = own_run(name, PROBLEMS[name], "--method=gd", f"--step={step}", f"--diff-step={h}", f"--budget={p.cost}")
    mine, theirs = p.result["runs"][0], theirs["runs"][0]
    assert value == theirs["best"] and p.cost == p.x0.size + 2
    assert (mine["method"], mine["stop"]) == ("mine", "returned")
    # The verdicts, such as held-out accuracy, are the command's too.
    differing = {key for key in theirs if mine[key] != theirs[key]}
    assert differing <= {"method", "stop", "seconds", "budget"} and "mine" in repr(p)


def test_costs_are_counted_and_the_budget_ends_the_block():
    points = np.random.default_rng(1).normal(0.4, 0.05, size=(8, 10))
    with bfml.problem("worst", dim=10, hf_rank=8, lf_rank=2, budget=9.5) as p:
        assert (p.cost, p.lf_cost, p.hf(p.x0), p.cost) == (1, 0.25, pytest.approx(worst(np.zeros(8))), 1)
        assert p.lf(points) == pytest.approx([worst(x[:2]) for x in points]) and p.cost == 3
        with ThreadPoolExecutor(4) as threads:
            assert list(threads.map(p.hf, points[:4])) == pytest.approx([worst(x[:8]) for x in points[:4]])
        assert p.hf(points[:0]).shape == (0,)
        p.hf(points[4:])
        pytest.fail("the budget covers two of those four")
    run = p.result["runs"][0]
    assert (run["hf_evals"], run["lf_evals"], run["cost"], run["stop"]) == (7, 8, 9, "budget")
    assert run["best"] == pytest.approx(min(worst(x[:8]) for x in [*points[:6], p.x0]))
    with pytest.raises(RuntimeError, match="closed"):
        p.hf(p.x0)


def random_search(p):
    rng, x, best = np.random.default_rng(p.seed), p.x0, p.hf(p.x0)
    while True:
        trial = np.clip(x + 0.3 * rng.normal(size=x.size) * (rng.random(x.size) < 0.2), p.lower, p.upper)
        if (value := p.hf(trial)) < best:
            x, best = trial, value


def test_trials_and_flips_join_a_report(tmp_path):
    attack = {"images": "8,18", "eps": 0.5, "budget": 300, "trials": 2}
    with bfml.problem("attack", method="random search", out=tmp_path / "a", **attack) as p:
        p.each(random_search)
    runs = p.result["runs"]
    assert [(run["seed"], run["image"]) for run in runs] == [(1, 8), (1, 18), (2, 8), (2, 18)]
    flipped = next(run for run in runs if run["success"])
    seen = json.loads(command("classify", "--json", "--image", tmp_path / "a" / flipped["adversarial_file"]))
    assert seen["results"][0]["label"] == flipped["predicted"] != flipped["label"]
    own_run("attack", attack, "--out", tmp_path / "b")
    for seed in (1, 2):
        with bfml.problem("worst", dim=5, budget=99, method="random search", seed=seed, out=tmp_path / f"c{seed}") as p:
            random_search(p)
    own_run("worst", {"dim": 5, "budget": 99}, "--method=auto", "--out", tmp_path / "d")

    command("report", *(tmp_path / name for name in ("a", "b", "c1", "c2", "d")), "--out", tmp_path / "all.html")
    for table in ("table-1", "1-table-1", "2-table-1"):
        with open(tmp_path / "all-figures" / f"{table}.csv", encoding="utf-8") as file:
            rows = list(csv.DictReader(file))
        assert [row["method"] for row in rows] == ["random search", "auto"]
    assert float(rows[0]["final gap deviation"]) > 0


def test_an_exception_or_an_early_end_keeps_the_runs_so_far(tmp_path, caplog):
    with pytest.raises(ZeroDivisionError), bfml.problem("worst", dim=3, out=tmp_path) as p:
        p.hf([1, 2, 3]) / 0
    run = json.loads((tmp_path / "result.json").read_text())["runs"][0]
    assert (run["stop"], run["cost"]) == ("interrupted", 2)
    with bfml.problem("worst", dim=3, trials=3) as p:
        p.hf([1, 2, 3])
    assert len(p.result["runs"]) == 1 and "Problem.each" in caplog.text


@pytest.mark.parametrize(
    ("name", "flags", "cause"),
    [
        ("minimize", {}, "must be worst"),
        ("worst", {"rank": 3}, "unknown flag: rank"),
        ("worst", {"hf_rank": 2000}, "hf_rank must be"),
        ("worst", {"method": "auto"}, "bfml's own"),
        ("worst", {"method": "../up"}, "letters"),
        ("worst", {"resume": True, "out": "run"}, "resumed"),
        ("attack", {"image": 8, "target": 5}, "nothing to do"),
    ],
)
def test_bad_requests_name_their_cause(name, flags, cause):
    with pytest.raises(ValueError, match=cause):
        bfml.problem(name, **flags)


def test_bad_points_cost_nothing():
    with bfml.problem("attack", image=8, lf_model="none") as p:
        for call, point, cause in [(p.hf, [1], "784"), (p.hf, p.x0 + np.nan, "NaN"), (p.lf, p.x0, "no LF")]:
            with pytest.raises(ValueError, match=cause):
                call(point)
    assert p.result["runs"][0]["cost"] == 1


def test_the_example_ends_in_a_figure(tmp_path):
    pytest.importorskip("cma")
    example = Path(__file__).parents[2] / "examples" / "compare" / "compare.py"
    path = os.pathsep.join([os.path.dirname(bfml_program.find()), os.environ["PATH"]])
    subprocess.run([sys.executable, example], cwd=tmp_path, env=os.environ | {"PATH": path}, check=True)
    figure = (tmp_path / "comparison-figures" / "profile-0.1.svg").read_text(encoding="utf-8")
    assert all(method in figure for method in ("pycma", "bf-ssd", "auto"))
    assert "4 problems" in (tmp_path / "comparison.html").read_text(encoding="utf-8")
