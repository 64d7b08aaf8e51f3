"""Compare bfml with its peers on third-party simulators, in the whole cost until the call returns.

    python run.py fits|designs RESULTS [PROBLEM ...]

Each kind needs the packages in its requirements file. RESULTS keeps bfml's runs, and peers.jsonl the peers'.
Only missing runs are made, so delete RESULTS after changing bfml, and a problem's lines after changing it.
"""

import argparse
import dataclasses
import logging
import os
import warnings
from pathlib import Path

# NumPy and PyBaMM read these when they are imported.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", GOMAXPROCS="1", PYBAMM_DISABLE_TELEMETRY="true")

import records
import tables
from design_problems import DESIGNS, MF2
from fit_problems import FITS
from held_out_problems import HELD_OUT_DESIGNS, HELD_OUT_FITS
from measure import measure, peers_of, processor_seconds
from problem import Fit, Problem, remembered
from with_bfml import DEAR_TWIN, DEFAULTS, EARLY, MIRRORED_TWIN, NO_TWIN

PEERS = Path(__file__).with_name("peers.jsonl")
MF2_STARTS = 5


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("kind", choices=("fits", "designs"))
    parser.add_argument("results", type=Path)
    parser.add_argument("problems", nargs="*", help="all of the kind by default; mf2 names its ten")
    parser.add_argument("--starts", type=int, default=1, help=f"each has its own seed; mf2 always has {MF2_STARTS}")
    parser.add_argument("--skip", action="append", default=[], metavar="METHOD", help="make none of its runs")
    only = parser.add_mutually_exclusive_group()
    only.add_argument("--twins", action="store_true", help="also run with no twin, a dear one and a mirrored one")
    only.add_argument("--peers", action="store_true", help="only make the peers' missing runs")
    only.add_argument("--tables", action="store_true", help="only print the runs that have been made")
    only.add_argument("--time", action="store_true", help="only measure the twins' prices")
    return parser.parse_intermixed_args()


def run_missing(name: str, problem: Problem, arguments: argparse.Namespace) -> None:
    if not problem.mean:  # runs share many points, and each pays for them all the same
        problem = dataclasses.replace(problem, hf=remembered(problem.hf, 20000), lf=remembered(problem.lf, 20000))
    methods = [DEFAULTS, EARLY] if isinstance(problem, Fit) else [EARLY]
    methods += [NO_TWIN, DEAR_TWIN, MIRRORED_TWIN] if arguments.twins else []
    path, methods = (PEERS, peers_of(problem)) if arguments.peers else (arguments.results, methods)
    done = {(r.method, r.start) for r in records.read(path) if r.problem == name}
    for start in range(MF2_STARTS if name in MF2 else arguments.starts):
        for method in methods:
            if (method, start) not in done and method not in arguments.skip:
                records.append(path, measure(name, problem, method, start))


def main() -> None:
    arguments = parse_arguments()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    is_fits = arguments.kind == "fits"
    makers = {**FITS, **HELD_OUT_FITS} if is_fits else {**DESIGNS, **HELD_OUT_DESIGNS, **MF2}
    names = [name for word in arguments.problems or makers for name in (MF2 if word == "mf2" else [word])]
    if unknown := [name for name in names if name not in makers]:
        raise SystemExit(f"unknown {arguments.kind} {unknown}: choose from {list(makers)}")
    best = {}
    for name in names:
        problem = makers[name]()
        best[name] = problem.best
        if arguments.time:
            hf, lf = processor_seconds(problem)
            print(f"{name}: HF takes {1e3 * hf:.3g} ms, and the twin {lf / hf:.2g} of that, priced at {problem.lf_cost}")
        elif not arguments.tables:
            run_missing(name, problem, arguments)
    if arguments.time or arguments.peers:
        return
    runs = records.read(PEERS) + records.read(arguments.results)
    printer = tables.print_fits if is_fits else tables.print_designs
    for title, group, print_group in (
        ("Used in the design", {*FITS, *DESIGNS}, printer),
        ("Held out", {*HELD_OUT_FITS, *HELD_OUT_DESIGNS}, printer),
        ("mf2", set(MF2), tables.print_mf2),
    ):
        if contests := tables.gather(runs, {name: best[name] for name in names if name in group}):
            print(f"## {title}\n")
            print_group(contests)
            tables.print_twins(contests)


if __name__ == "__main__":
    main()
