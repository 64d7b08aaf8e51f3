"""The peers' bare forward passes. Each timer has warmed up, and returns calls per second."""

import copy
import json
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import torch


class OnnxRuntime:
    """Holds one model at a time."""

    def __init__(self, work, threads):
        # It holds a telemetry uploader, so it gets no network where the system allows that.
        can_isolate = subprocess.run("unshare -rn true", shell=True, capture_output=True).returncode == 0
        self.work, self.threads, self.version = work, threads, None
        self.process = subprocess.Popen(
            ["unshare", "-rn"] * can_isolate + [sys.executable, Path(__file__).with_name("ort_worker.py")],
            env=os.environ | {"ORT_DISABLE_TELEMETRY": "1"},
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True,
        )

    def ask(self, **request):
        print(json.dumps(request), file=self.process.stdin, flush=True)
        answer = self.process.stdout.readline()
        if not answer:
            raise SystemExit("ONNX Runtime stopped; see its message above")
        return json.loads(answer)

    def open(self, path, batch):
        """Returns the logits."""
        np.save(self.work / "batch.npy", batch.numpy())
        opened = self.ask(model=str(path), threads=self.threads, batch=str(self.work / "batch.npy"))
        self.version = opened["version"]
        return torch.tensor(opened["logits"])

    def timer(self, path, batch, logits, seconds):
        torch.testing.assert_close(self.open(path, batch), logits.flatten(), atol=1e-3, rtol=0)
        return lambda: self.ask(seconds=seconds)["rate"]

    def close(self):
        self.process.stdin.close()
        self.process.wait()


def export(network, batch, path):
    if not path.exists():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            torch.onnx.export(network, (batch,), path, dynamo=False, opset_version=17)
    return path


def calls_per_second(forward, batch, seconds):
    start, calls = time.perf_counter(), 0
    while calls == 0 or time.perf_counter() - start < seconds:
        forward(batch)
        calls += 1
    return calls / (time.perf_counter() - start)


def pytorch_timer(network, batch, seconds):
    """Times eager mode. A convolutional network gets the faster of the two layouts."""
    forms = [(network, batch)]
    if batch.dim() == 4 and not any(isinstance(layer, torch.nn.LayerNorm) for layer in network.modules()):
        forms.append((copy.deepcopy(network).to(memory_format=torch.channels_last), batch.contiguous(memory_format=torch.channels_last)))
        forms[1][0](forms[1][1])
        forms = [max(forms, key=lambda form: calls_per_second(*form, seconds / 4))]
    return lambda: calls_per_second(*forms[0], seconds)
