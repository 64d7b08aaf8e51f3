import math
import pickle
import subprocess
import sys

import pytest

import bfml

optuna = pytest.importorskip("optuna")


def loss(trial, shift=0.0):
    rate = math.log10(trial.suggest_float("rate", 1e-5, 1, log=True))
    width = trial.suggest_int("width", 3, 93, step=10)
    share = trial.suggest_float("share", 0.05, 0.95, step=0.1)
    kind = trial.suggest_categorical("kind", ["a", None, 3])
    trial.suggest_int("fixed", 2, 2)
    return (rate + 1 + shift) ** 2 + (width / 73 - 1) ** 2 + (share - 0.25) ** 2 + (kind is not None)


def twin(trial):
    return 2 + loss(trial, shift=0.2)


def test_optuna_is_imported_only_when_used():
    subprocess.run([sys.executable, "-c", "import bfml, sys; assert 'optuna' not in sys.modules"], check=True)


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_a_twin_finds_the_optimum_in_few_trials(direction, sign, caplog):
    sampler = bfml.OptunaSampler(lf=lambda trial: sign * twin(trial), lf_cost=0.1, seed=1)
    study = optuna.create_study(direction=direction, sampler=sampler)
    study.optimize(lambda trial: sign * loss(trial), n_trials=8)
    assert sign * study.best_value < 0.1
    assert 8 < sum(len(trial.system_attrs["bfml"]["lf"]) for trial in study.trials[1:]) < 150
    assert "bfml:" not in caplog.text


def test_a_stored_study_goes_on_as_if_never_stopped(tmp_path):
    sampler, storage = bfml.OptunaSampler(lf=twin, lf_cost=0.1, seed=2), f"sqlite:///{tmp_path}/study.db"
    whole = optuna.create_study(sampler=sampler)
    whole.optimize(loss, n_trials=6)
    for _ in range(2):
        copy = pickle.loads(pickle.dumps(sampler))
        study = optuna.create_study(study_name="s", storage=storage, sampler=copy, load_if_exists=True)
        study.optimize(loss, n_trials=3)
    assert [trial.params for trial in study.trials] == [trial.params for trial in whole.trials]


def test_threads_failures_pruning_and_conditional_parameters(caplog):
    def objective(trial):
        value = loss(trial)
        if trial.number % 2:
            value += trial.suggest_float("extra", 0, 0.01)
        if trial.params["rate"] > 0.5:
            return math.nan
        if trial.params["rate"] < 1e-4:
            raise optuna.TrialPruned
        return math.inf if trial.number == 5 else value

    study = optuna.create_study(sampler=bfml.OptunaSampler(lf=objective, seed=3))
    study.optimize(objective, n_trials=15, n_jobs=3)
    assert len({tuple(trial.params.values()) for trial in study.trials}) == 15
    assert study.best_value < study.trials[0].value
    assert caplog.text.count("TPESampler samples 'extra'") == 1


def test_several_objectives_fall_back(caplog):
    study = optuna.create_study(directions=["minimize"] * 2, sampler=bfml.OptunaSampler(seed=1))
    study.optimize(lambda trial: (loss(trial), 0), n_trials=3)
    assert caplog.text.count("several objectives") == 1


# What version 1 stored beside a trial: its proposal, and the twin's runs, of which one failed.
RECORD_1 = {
    "format": 1,
    "params": {"x": 0.9},
    "lf": [[{"x": x / 10}, (x / 10 - 0.2) ** 2] for x in range(10)] + [[{"x": 1.0}, None]],
    "lf_seconds": 0.011,
    "seconds": 0.02,
}


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_record_is_used_and_a_newer_one_refused(version):
    def parabola(trial):
        return (trial.suggest_float("x", 0, 1) - 0.2) ** 2

    def next_point(record):
        study = optuna.create_study(sampler=bfml.OptunaSampler(lf=parabola, lf_cost=0.1, seed=1))
        space = {"x": optuna.distributions.FloatDistribution(0, 1)}
        study.add_trial(
            optuna.trial.create_trial(params={"x": 0.9}, distributions=space, value=0.49, system_attrs={"bfml": record})
        )
        study.optimize(parabola, n_trials=1)
        return study.trials[1].params["x"], len(study.trials[1].system_attrs["bfml"]["lf"])

    if version > 1:
        with pytest.raises(ValueError, match="newer bfml"):
            next_point(RECORD_1 | {"format": version})
        return
    (x, twin_runs), (_, twin_runs_without) = next_point(RECORD_1), next_point(RECORD_1 | {"lf": []})
    assert x < 0.5
    assert twin_runs < twin_runs_without
