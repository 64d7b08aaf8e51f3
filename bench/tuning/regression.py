"""python bench/tuning/regression.py [seeds]

bfml krr --tune against scikit-learn on shuffled California housing. The rows after the training rows are held out.
Times are processor seconds on one thread; bfml's include reading the table and predicting every row.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.kernel_approximation import Nystroem
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import bfml_program

GRID = {"gamma": [0.03, 0.1, 0.3, 1], "alpha": [0.01, 0.1, 1]}


def by_bfml(path: Path, rows: int, seed: int) -> None:
    flags = f"krr --tune --shuffle=false --threads 1 --json --rows {rows} --seed {seed} --data".split()
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    output = subprocess.run([bfml_program.find(), *flags, path], capture_output=True, check=True).stdout
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    error = json.loads(output)["runs"][0]["heldout_rmse"]
    print(f"{rows} rows, bfml, seed {seed}: RMSE {error:.4f}, {seconds:.1f} s, at most {after.ru_maxrss >> 10} MiB")


def by_peer(table: pd.DataFrame, rows: int, name: str, model: GridSearchCV) -> None:
    values = ((table - table[:rows].mean()) / table[:rows].std(ddof=0)).to_numpy()
    began = time.process_time()
    predicted = model.fit(values[:rows, :-1], values[:rows, -1]).predict(values[rows:, :-1])
    error = table[:rows].std(ddof=0).iloc[-1] * np.sqrt(np.mean((predicted - values[rows:, -1]) ** 2))
    print(f"{rows} rows, {name}: RMSE {error:.4f}, {time.process_time() - began:.1f} s")


def main(seeds: str = "3") -> None:
    table = pd.read_csv(Path(os.environ["BFML_TESTDATA"]) / "california/sklearn.csv").sample(frac=1, random_state=0)
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder) / "california.csv", index=False)
        for rows in (2000, 16000):
            for seed in range(1, int(seeds) + 1):
                by_bfml(path, rows, seed)
    by_peer(table, 2000, "KernelRidge, 12 settings by 5 folds", GridSearchCV(KernelRidge(kernel="rbf"), GRID))
    nystroem = make_pipeline(Nystroem(gamma=0.3, n_components=1000, random_state=0), Ridge(0.1))
    by_peer(table, 16000, "Nystroem, 1,000 landmarks, settings given", nystroem)


if __name__ == "__main__":
    main(*sys.argv[1:])
