"""The particle filters: speed, noise, memory and scaling."""

import subprocess
import sys
from collections.abc import Iterator

import numpy as np
import pandas as pd

from experiments.benchmarks.cases import ROOT, reference_data, reference_likelihood
from experiments.benchmarks.measure import Row, ratio, yardstick

_GUIDED_PARTICLES = 32
# The peak resident memory that one evaluation adds to a process with the imports done.
_MEMORY = """
import psutil, raydsge.api.model
from experiments.benchmarks import cases, particles
data = particles.repeated({times})
before = psutil.Process().memory_info().rss
cases.reference_likelihood("bootstrap", data, 80_000)()
status = open("/proc/self/status").read()
print((1024 * int(status.split("VmHWM:")[1].split()[0]) - before) / 1e6)
"""


def repeated(times: int) -> pd.DataFrame:
    return pd.concat([reference_data()] * times, ignore_index=True)


def run() -> Iterator[Row]:
    bootstrap = reference_likelihood("bootstrap", particles=80_000)
    time, own = ratio(bootstrap, yardstick, rounds=9)
    logs = [bootstrap(seed=seed) for seed in range(20)]
    detail = f"{own:.2f} s; log-likelihood {np.mean(logs):.1f}, sd {np.std(logs, ddof=1):.2f}"
    yield Row("Bootstrap, 80,000 particles", time, "yardsticks", 1.0, 0.6, detail=detail)

    guided = reference_likelihood("guided", particles=_GUIDED_PARTICLES)
    logs = [guided(seed=seed) for seed in range(2000)]
    time, own = ratio(guided, yardstick, rounds=5)
    detail = f"{1e3 * own:.2f} ms; log-likelihood {np.mean(logs):.1f}, sd {np.std(logs):.2f}"
    name = f"Guided, {_GUIDED_PARTICLES} particles: variance x time"
    yield Row(name, time * np.var(logs), "yardsticks", 0.03, 0.005, detail=detail)

    for name, count in (("bootstrap", 8000), ("guided", 500)):
        base = reference_likelihood(name, particles=count)
        more = {"particles": reference_likelihood(name, particles=10 * count)}
        more["periods"] = reference_likelihood(name, repeated(10), count)
        for what, larger in more.items():
            yield Row(f"Ten times the {what}, {name} from {count:,} particles", ratio(larger, base, 5)[0], "x", 12)

    for times in (1, 5) if sys.platform == "linux" else ():
        used = subprocess.check_output([sys.executable, "-c", _MEMORY.format(times=times)], cwd=ROOT)
        yield Row(f"Bootstrap's memory, 80,000 particles, {192 * times} periods", float(used), "MB", 100)
