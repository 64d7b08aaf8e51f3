"""The peers' bare forward passes. Each timer returns calls per second, after a call to warm up."""

import copy
import json
import os
import subprocess
import time
import warnings
from pathlib import Path

import torch


class OnnxRuntime:
    def __init__(self, modules, threads):
        # It holds a telemetry uploader, so it gets no network where the system allows that.
        can_isolate = subprocess.run("unshare -rn true", shell=True, capture_output=True).returncode == 0
        self.threads, self.version = threads, None
        self.process = subprocess.Popen(
            ["unshare", "-rn"] * can_isolate + ["node", Path(__file__).with_name("ort.js")],
            env=os.environ | {"NODE_PATH": str(modules), "ORT_DISABLE_TELEMETRY": "1"},
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True,
        )

    def ask(self, **request):
        print(json.dumps(request), file=self.process.stdin, flush=True)
        answer = self.process.stdout.readline()
        if not answer:
            raise SystemExit("ONNX Runtime stopped; see its message above")
        return json.loads(answer)

    def timer(self, network, batch, path, seconds):
        """Exports network with fixed shapes, which lets ONNX Runtime fold and fuse the most."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            torch.onnx.export(network, batch, str(path), input_names=["input"], output_names=["logits"], opset_version=17)
        kind = "int64" if batch.dtype == torch.int64 else "float32"
        opened = self.ask(model=str(path), threads=self.threads, type=kind, shape=batch.shape, values=batch.flatten().tolist())
        path.unlink()
        self.version = opened["version"]
        torch.testing.assert_close(torch.tensor(opened["logits"]), network(batch).flatten(), atol=1e-3, rtol=0)

        def measure():
            answer = self.ask(id=opened["id"], seconds=seconds)
            return answer["calls"] / answer["seconds"]

        return measure

    def close(self):
        self.process.stdin.close()
        self.process.wait()


def calls_per_second(forward, batch, seconds):
    forward(batch)
    start, calls = time.perf_counter(), 0
    while calls == 0 or time.perf_counter() - start < seconds:
        forward(batch)
        calls += 1
    return calls / (time.perf_counter() - start)


def pytorch_timer(network, batch, seconds):
    """Times the fastest of PyTorch's forms: eager, traced and frozen, and with oneDNN's layers."""
    from torch.utils import mkldnn

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        frozen = torch.jit.optimize_for_inference(torch.jit.trace(network, batch))
        onednn = copy.deepcopy(network)
        for parent in list(onednn.modules()):
            for name, child in parent.named_children():
                if isinstance(child, torch.nn.Linear):
                    setattr(parent, name, mkldnn.to_mkldnn(child))
    frozen(batch)  # the first call only profiles
    fastest = max([network, frozen, onednn], key=lambda form: calls_per_second(form, batch, seconds / 4))
    return lambda: calls_per_second(fastest, batch, seconds)
