"""Runs ONNX Runtime for peers.py, in a process of its own: one JSON request and one answer to a line."""

import json
import sys
import time

import numpy as np
import onnxruntime

for line in sys.stdin:
    request = json.loads(line)
    if "model" in request:
        batch = np.load(request["batch"])
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = request["threads"]
        # With every length fixed, ONNX Runtime folds and fuses the most.
        options.add_free_dimension_override_by_name("batch", len(batch))
        session = onnxruntime.InferenceSession(request["model"], options)
        inputs = {session.get_inputs()[0].name: batch}
        answer = {"version": onnxruntime.__version__, "logits": session.run(None, inputs)[0].flatten().tolist()}
    else:
        start, processor_start, calls = time.perf_counter(), time.process_time(), 0
        while calls == 0 or time.perf_counter() - start < request["seconds"]:
            session.run(None, inputs)
            calls += 1
        answer = {"rate": calls / (time.perf_counter() - start), "cpu_rate": calls / (time.process_time() - processor_start)}
    print(json.dumps(answer), flush=True)
