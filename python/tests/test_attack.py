import http.server
import json
import subprocess
import threading

import numpy as np
import pytest

import bfml
import bfml_program

RNG = np.random.default_rng(0)
IMAGES = (RNG.integers(0, 256, (4, 3, 8, 6)) / 255).astype(np.float32)
WEIGHTS = RNG.normal(size=(IMAGES[0].size, 5)) / 4
SIMILAR = WEIGHTS + RNG.normal(size=WEIGHTS.shape) / 40
EPS = 24 / 255


def logits(images, weights=WEIGHTS):
    return (images.reshape(len(images), -1) - 0.5) @ weights


def similar(images):
    return logits(images, SIMILAR)


def softmax(scores):
    return np.exp(scores) / np.exp(scores).sum(axis=1, keepdims=True)


LABELS = logits(IMAGES).argmax(axis=1)


def expect_flips(result, model=logits, images=IMAGES, labels=LABELS):
    assert result.success.all() and result.summary["robust_accuracy"] == 0
    assert result.adversarial.shape == images.shape and np.abs(result.adversarial - images).max() <= EPS + 1e-6
    assert (np.argmax(model(result.adversarial), axis=1) == result.predicted).all()
    assert (result.predicted != labels).all()


@pytest.mark.parametrize("answer", [lambda scores: scores, softmax, lambda scores: scores.argmax(axis=1)])
def test_a_function_of_scores_or_labels(answer):
    seen = []

    def model(images):
        seen.append(len(images))
        return answer(logits(images))

    result = bfml.attack(model, IMAGES, LABELS, eps=EPS, budget=5000)
    expect_flips(result)
    assert sum(seen) == result.queries.sum()
    assert "4/4" in str(result)


def test_the_layout_does_not_change_the_attack():
    first = bfml.attack(logits, IMAGES, eps=EPS)
    last = bfml.attack(lambda x: logits(x.transpose(0, 3, 1, 2)), IMAGES.transpose(0, 2, 3, 1), eps=EPS)
    assert np.array_equal(last.adversarial.transpose(0, 3, 1, 2), first.adversarial)


@pytest.mark.parametrize(
    "arguments",
    [
        {"surrogate": similar},
        {"surrogate": lambda x: softmax(similar(x))},
        {"surrogate": similar, "surrogate_gradient": lambda x, weights: (weights @ SIMILAR.T).reshape(x.shape)},
    ],
)
def test_a_surrogate_saves_queries(arguments):
    guided = bfml.attack(logits, IMAGES, LABELS, eps=EPS, **arguments)
    expect_flips(guided)
    assert 2 * guided.queries.sum() < bfml.attack(logits, IMAGES, LABELS, eps=EPS).queries.sum()


@pytest.mark.parametrize("surrogate", [None, similar])
def test_without_eps_a_target_is_reached(surrogate):
    target = (LABELS[0] + 1) % 5
    result = bfml.attack(logits, IMAGES[0], LABELS[0], target=target, surrogate=surrogate, budget=1000)
    assert logits(result.adversarial).argmax() == target
    assert result.l2[0] == pytest.approx(np.linalg.norm(result.adversarial - IMAGES[0]), rel=1e-4)


def test_a_model_of_labels_takes_its_surrogates_classes():
    expect_flips(bfml.attack(lambda x: logits(x).argmax(axis=1), IMAGES, eps=EPS, surrogate=similar))
    digit = np.zeros((1, 28, 28))
    assert bfml.attack(lambda x: x.max(axis=(1, 2)) > 0.1, digit, eps=0.2, surrogate="mnist-wide").success.all()


def test_a_pytorch_model_with_a_pytorch_surrogate():
    torch = pytest.importorskip("torch")
    nn = torch.nn
    torch.manual_seed(0)
    model = nn.Sequential(nn.Conv2d(3, 8, 3), nn.BatchNorm2d(8), nn.ReLU(), nn.Flatten(), nn.Linear(8 * 6 * 4, 5))
    alone = bfml.attack(model, IMAGES, eps=EPS)
    guided = bfml.attack(model, torch.from_numpy(IMAGES), eps=EPS, surrogate=model)
    assert model.training and model[1].num_batches_tracked == 0

    def scores(images):
        return model.eval()(torch.from_numpy(images)).detach().numpy()

    for result in (alone, guided):
        expect_flips(result, scores, labels=scores(IMAGES).argmax(axis=1))
    assert guided.queries.sum() < alone.queries.sum()


def test_named_networks_give_the_command_lines_attack():
    flags = ["--image=8", "--eps=0.2", "--model=mnist-hf", "--lf-model=mnist-wide", "--json"]
    run = json.loads(subprocess.check_output([bfml_program.find(), "attack", *flags]))["runs"][0]
    result = bfml.attack("mnist-hf", np.reshape(run["original"], (28, 28)), run["label"], 0.2, surrogate="mnist-wide")
    assert result.queries.tolist() == [run["hf_evals"]]
    assert result.adversarial.ravel().tolist() == np.float32(run["adversarial"]).tolist()


def test_an_exception_loses_no_query(tmp_path):
    whole, seen = bfml.attack(logits, IMAGES, LABELS, eps=EPS), []

    def service(images):
        if len(seen) == whole.queries.sum() // 2 and not resumed:
            raise ConnectionError
        seen.extend(images)
        return logits(images)

    resumed = False
    with pytest.raises(ConnectionError) as raised:
        bfml.attack(service, IMAGES, LABELS, eps=EPS, out=tmp_path)
    assert 0 < raised.value.bfml_result.queries.sum() < whole.queries.sum()
    resumed = True
    result = bfml.attack(service, IMAGES, LABELS, eps=EPS, out=tmp_path, resume=True)
    assert np.array_equal(result.adversarial, whole.adversarial) and (tmp_path / "report.html").exists()
    # The resume checks again whether the model's answers vary.
    assert len(seen) <= whole.queries.sum() + 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"images": IMAGES * 255}, r"in \[0, 1\]"),
        ({"images": IMAGES * np.nan}, r"in \[0, 1\]"),
        ({"labels": LABELS[1:]}, "each of the 4 images"),
        ({"labels": [0, 1, 2, 9]}, "label 9"),
        ({"eps": 8}, "8/255"),
        ({"model": lambda x: logits(x)[0]}, r"shape \(5,\)"),
        ({"model": lambda x: softmax(logits(x))[:, 0]}, "a score for each class"),
        ({"model": lambda x: logits(x) * np.nan}, "NaN"),
        ({"surrogate": lambda x: similar(x)[:, :3]}, "3 classes"),
        ({"surrogate": "./missing.onnx"}, "missing.onnx"),
    ],
)
def test_bad_input_names_its_cause(arguments, cause):
    with pytest.raises((ValueError, bfml.Error), match=cause):
        bfml.attack(**{"model": logits, "images": IMAGES, "labels": LABELS, "eps": EPS} | arguments)


def test_a_list_of_radii_gives_a_curve():
    result = bfml.attack(logits, IMAGES, LABELS, [EPS, 1 / 255], budget=100)
    expect_flips(result)
    assert [point["eps"] for point in result.curve] == [1 / 255, EPS]
    assert [point["robust_accuracy"] for point in result.curve] == [np.mean(result.linf > 1.5 / 255), 0]


def test_a_url_takes_the_flags_of_a_server():
    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            images = np.array(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["instances"])
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps({"a": logits(np.moveaxis(images, 3, 1)).tolist(), "b": [0]}).encode())

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            url = f"http://127.0.0.1:{server.server_port}"
            expect_flips(bfml.attack(url, IMAGES, LABELS, EPS, layout="hwc", output="a", retries=0, timeout=60))
        finally:
            server.shutdown()
    with pytest.raises(ValueError, match="rate needs a URL"):
        bfml.attack(logits, IMAGES, LABELS, EPS, rate=3)
