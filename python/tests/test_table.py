import itertools

import numpy as np
import pytest

import bfml

RNG = np.random.default_rng(0)
SCALES = np.array([1e6, 1.0, 1e-4, 10.0])
ROWS = RNG.normal(size=(30, 4)) * SCALES
EPS = np.array([0.3, 0.3, 0.3, 0.0]) * SCALES


def scores(rows):
    return np.c_[np.zeros(len(rows)), (rows / SCALES).sum(axis=1)]


def probability(rows):
    return 1 / (1 + np.exp(-scores(rows)[:, 1]))


@pytest.mark.parametrize("model", [scores, probability, lambda rows: scores(rows).argmax(axis=1)])
def test_just_the_rows_in_reach_flip(model):
    seen = []
    result = bfml.attack(lambda rows: seen.append(rows) or model(rows), ROWS, eps=EPS, table=True, budget=150)
    assert (result.success == (np.abs(scores(ROWS)[:, 1]) < 0.9)).all() and 0 < result.success.sum() < len(ROWS)
    assert (np.abs(result.adversarial - ROWS) <= EPS * (1 + 1e-12)).all()
    assert ((scores(result.adversarial).argmax(axis=1) != scores(ROWS).argmax(axis=1)) == result.success).all()
    assert len(seen) == result.queries.sum() and np.isin(np.concatenate(seen)[:, 3], ROWS[:, 3]).all()
    assert result.curve[0]["robust_accuracy"] == pytest.approx(1 - result.success.mean())


def test_a_narrow_leaf_inside_the_box_is_found():
    def tree(rows):
        return np.c_[np.full(len(rows), 1.5), (np.abs(rows[:, :2] - [0.4, -0.3]) < 0.05).sum(axis=1)]

    assert bfml.attack(tree, np.zeros((1, 3)), eps=1, table=True).success.all()


def test_whole_columns_are_tried_once_each_and_keep_their_bounds():
    seen = []
    result = bfml.attack(
        lambda rows: seen.append(tuple(rows[0])) or [[1, 0]],
        [[0.0, 5.0]],
        eps=[1.5, 2],
        table=True,
        integers=[0, 1],
        bounds=(0, [9, 6]),
    )
    assert sorted(seen) == list(itertools.product([0, 1], [3, 4, 5, 6])) and result.runs[0]["stop"] == "converged"


def test_a_data_frame_keeps_its_types_and_gaps():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame(
        {"town": pd.Categorical(["a", "b"]), "rooms": np.uint8([0, 3]), "area": [50.5, np.nan], "new": [False, True]},
        index=[7, 3],
    )

    def model(rows):
        assert (rows.dtypes == frame.dtypes).all() and (rows.town == frame.town[rows.index]).all()
        return np.c_[np.full(len(rows), 2.5), rows.rooms.astype(float) + rows.new]

    result = bfml.attack(model, frame, [0, 1], {"rooms": 2, "area": 5, "new": 1}, table=True)
    assert result.success.all() and result.adversarial.rooms[7] == 2 and np.isnan(result.adversarial.area[3])
    assert (model(result.adversarial).argmax(axis=1) == [1, 0]).all()
    with pytest.raises(ValueError, match="'town' holds no numbers"):
        bfml.attack(model, frame, eps=1, table=True)


def test_a_resume_asks_nothing_again(tmp_path):
    calls = []

    def model(rows):
        calls.append(rows)
        return scores(rows)

    first = bfml.attack(model, ROWS, eps=EPS, table=True, budget=20, out=tmp_path)
    again = bfml.attack(model, ROWS, eps=EPS, table=True, budget=30, out=tmp_path, resume=True)
    assert len(calls) == again.queries.sum() > first.queries.sum() and (tmp_path / "report.html").exists()
    with pytest.raises((ValueError, bfml.Error), match="columns"):
        bfml.attack(model, ROWS, eps=2 * EPS, table=True, budget=30, out=tmp_path, resume=True)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"eps": None}, "needs eps"),
        ({"eps": [1, 2]}, "each of the 4 columns"),
        ({"eps": [1, -1, 0, 0]}, "radius of column 1"),
        ({"eps": 0}, "nothing may change"),
        ({"integers": [9]}, "column 9"),
        ({"bounds": (1, 0)}, "hold no value"),
        ({"norm": "l2"}, "norm is for images"),
        ({"labels": [5] * 30}, "classes are 0 to 1"),
        ({"model": lambda rows: scores(rows)[:, 1] + 9}, "a score for each class"),
        ({"table": False}, "table=True"),
    ],
)
def test_refusals_name_the_cause(arguments, cause):
    with pytest.raises((ValueError, bfml.Error), match=cause):
        bfml.attack(**{"model": scores, "images": ROWS, "eps": EPS, "table": True} | arguments)
