"""`python -m experiments.memory [WORD]`: the check's estimates of memory, against the peaks that are measured.

It needs Linux. Each case runs in a process of its own, first at the usual sizes and then with one of them large. The
measure is how far the resident memory then rises. A study runs without Ray, whose copies would add to that.
"""

import asyncio
import ctypes
import gc
import math
import os
import re
import subprocess
import sys
import warnings
from pathlib import Path

from raydsge.runtime.environment import ONE_THREAD, silence

SIMULATED = "scale=smoke data=simulated data.periods=40 data.measurement_error_share=0.1"
ESTIMATE = f"experiment=estimate {SIMULATED}"
POINT = f"{ESTIMATE} sampler=mode"
FORECAST = f"experiment=forecast {SIMULATED} at=calibration"
CONTEST = "experiment=forecast_contest model=an_schorfheide scale=smoke contest.periods=30 contest.dgp=model"
QAR = "experiment=qar scale=smoke data=us_macro series=infl"
ARMA = "experiment=arma_orders scale=smoke data=us_macro series=infl"
STUDIES = [
    ("experiment=solve", "report.periods=50000"),
    ("experiment=solve model=smets_wouters", "report.periods=5000"),
    (ESTIMATE, "report.periods=6000"),
    (ESTIMATE, "sampler.draws=150000"),
    (POINT, "report.periods=100000"),
    (f"{FORECAST} filter=bootstrap", "forecast.particles=2000000"),
    (f"{FORECAST} filter=guided", "forecast.particles=2000000"),
    (FORECAST, "forecast.horizon=300"),
    (FORECAST, "data.periods=50000"),
    (f"experiment=episodes model=smets_wouters {SIMULATED} at=calibration", "data.periods=5000"),
    (QAR, "sampler.draws=300000"),
    (QAR, "sampler.burn_in=3000000"),
    (QAR, "report.periods=2000"),
    (ARMA, "report.periods=8000"),
    (ARMA, "sampler.chains=30"),
    ("experiment=arma_synthetic scale=smoke data.periods=60", "report.periods=2000"),
    (CONTEST, "contest.continuations=10000"),
    (f"{CONTEST} contest.samples=1", "forecast.horizon=500"),
]
MODELS = ("an_schorfheide", "smets_wouters")
CALLS = [
    (model, call)
    for model in MODELS
    for call in ("irf", "simulate", "simulate at order 2", "bootstrap", "guided", "guide", "smooth", "decompose")
]


class Steps:
    """A runner that cuts a job into short steps, as the runtime does."""

    async def run(self, stage):
        return [Rows(job) for job in stage.jobs]

    async def call(self, name, function):
        return function()


class Rows:
    def __init__(self, job):
        self.state, self.parts, done = None, [], 0
        while done < job.total:
            self.state, done, rows = job.advance(self.state, 2.0)
            self.parts += [rows] if rows else []

    def rows(self, name):
        import numpy as np

        return np.concatenate([part[name] for part in self.parts])


def rise(function):
    def status(field):
        return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])

    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = status("VmRSS")
    function()
    return status("VmHWM") - before


def measure_study(words, large):
    from raydsge.runtime.config.grid import expand
    from raydsge.runtime.storage.writer import write
    from raydsge.stages.sizes import Place
    from raydsge.studies.catalogue import open_study

    small, study = (open_study(expand(text.split()).cells[0].settings) for text in (words, f"{words} {large}"))
    write(asyncio.run(small.run(Steps())))
    estimate = max(need.at({}) for need in study.needs(Place(False, 1)))
    return estimate, rise(lambda: write(asyncio.run(study.run(Steps()))))


def measure_call(name, call):
    """The estimate is the one that a refusal states."""
    from unittest import mock

    import raydsge

    model = raydsge.load_model(name)
    solution, share = model.solve(2 if "2" in call else 1), {"measurement_error_share": 0.1}
    data = solution.simulate(40_000, seed=0)
    function, size = {
        "irf": (lambda n: solution.irf(model.shocks[0], n), 1_000_000),
        "simulate": (solution.simulate, 500_000),
        "bootstrap": (lambda n: model.likelihood(data[:8], "bootstrap", particles=n, **share)(), 1_000_000),
        "guided": (lambda n: model.likelihood(data[:8], "guided", particles=n, **share)(), 1_000_000),
        "guide": (lambda n: model.likelihood(data[:n], "guided", particles=1, **share)(), len(data)),
        "smooth": (lambda n: model.smooth(data[:n], **share), len(data)),
        "decompose": (lambda n: model.decompose(data[:n], **share), len(data)),
    }[call.split()[0]]
    function(50)
    estimate = math.nan
    with mock.patch("raydsge.memory.usable_memory", lambda: 1):
        try:
            function(size)
        except raydsge.UserError as error:
            number, unit = re.search(r"about (\S+) (.)B", str(error)).groups()
            estimate = float(number) * {"M": 1e6, "G": 1e9}[unit]
    return estimate, rise(lambda: function(size))


def main(words):
    cases = [*STUDIES, *CALLS]
    if words[:1] == ["--case"]:
        warnings.simplefilter("ignore")
        case = cases[int(words[1])]
        estimate, measured = (measure_study if case in STUDIES else measure_call)(*case)
        label = " ".join(case).replace(SIMULATED, "").replace("experiment=", "").replace("scale=smoke", "")
        print(f"{estimate / 1e6:9.0f}{measured / 1e6:10.0f}{estimate / measured:7.2f}  {' '.join(label.split())}")
        return
    silence()
    os.environ.update(ONE_THREAD)
    print("estimate  measured  ratio  (MB)", flush=True)
    for number, case in enumerate(cases):
        if all(re.search(word, " ".join(case)) for word in words):
            subprocess.run([sys.executable, "-m", "experiments.memory", "--case", str(number)], check=False)


if __name__ == "__main__":
    main(sys.argv[1:])
