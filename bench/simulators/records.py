"""What is kept of a run, in files of one JSON object a line."""

import json
import math
from dataclasses import asdict, dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Record:
    """The values are true ones, found by calls that are not counted. An infeasible point's is infinite."""

    problem: str
    method: str
    start: int
    cost: float  # when the call returned
    success: bool
    stop: str
    value: float  # of the returned point
    first: float  # the objective at the start, feasible or not
    at_marks: list[float] = field(default_factory=list)  # the value of the point returned at each mark
    error_ratios: list[float] = field(default_factory=list)  # least and greatest, of the standard errors to true ones


def read(path: Path) -> list[Record]:
    lines = path.read_text().splitlines() if path.exists() else []
    return [Record(**json.loads(line)) for line in lines]


def append(path: Path, record: Record) -> None:
    # JSON has no word for infinity, but a number that is too large reads back as one.
    line = json.dumps(asdict(record), separators=(",", ":")).replace("Infinity", "1e999")
    with path.open("a") as file:
        print(line, file=file)


def rounded(value: float) -> float:
    return float(f"{value:.8g}") if math.isfinite(value) else math.inf
