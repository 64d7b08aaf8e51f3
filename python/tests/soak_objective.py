"""The objective of test_soak.py, as a program and as a function. plan.json says what goes wrong at which call."""

import json
import math
import os
import signal
import sys
import time

OPTIMUM = [1.5, 0.5, 2.0]


def outputs(x, kind):
    a, b, c = (v - best for v, best in zip(x, OPTIMUM, strict=True))
    if kind == "fit":
        return [math.sinh(a) + 0.3 * b, b + c * a, 2 * c, a - c]
    if kind == "design":
        return [(a + 1) ** 2 + b * b + c * c - 1, -a]
    return [a * a + 3 * (b - a) ** 2 + c * c + c**4]


def cheap(x, kind):
    return outputs([1.05 * v for v in x], kind)


def expensive(x, kind):
    with open("plan.json") as plan, open("calls", "ab", buffering=0) as calls:
        calls.write(b".")
        fault = json.load(plan).get(str(calls.tell()))
    if fault in ("SIGKILL", "SIGINT"):
        with open("pid") as pid:
            os.kill(int(pid.read()), getattr(signal, fault))
    elif fault == "hang":
        time.sleep(600)
    elif fault == "crash":
        os.kill(os.getpid(), signal.SIGKILL)
    elif fault:
        with open("down", "w") as down:
            down.write(fault)
    if is_down():
        return [math.nan]
    values = outputs(x, kind)
    with open("paid", "ab", buffering=0) as paid:
        paid.write(b".")
    return values


def is_down():
    try:
        with open("down") as down:
            return down.read() != "short outage" or time.time() < os.fstat(down.fileno()).st_mtime + 0.1
    except FileNotFoundError:
        return False


if __name__ == "__main__":
    for line in sys.stdin:
        print(*globals()[sys.argv[1]]([float(v) for v in line.split()], sys.argv[2]), flush=True)
