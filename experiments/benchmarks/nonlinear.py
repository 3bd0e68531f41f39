"""`filter=auto` on the nonlinear suite, with each fixed filter beside it. A line is printed for every case."""

import time
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from experiments.benchmarks.cases import ROOT
from experiments.benchmarks.measure import Row
from experiments.benchmarks.references import reference
from experiments.benchmarks.suite import COLLECTIONS, Case, exact_cases, published_cases
from raydsge.api.choice import choose_at
from raydsge.filters.binding import Binding
from raydsge.filters.kinds import Method
from raydsge.numerics.streams import stream

_NEAR = 2.0  # log points, for the median's miss and for the standard deviation
_RUNS, _CLOSE = 20, 2.0
_FIXED = {"guided": 128, "robust": 512, "bootstrap": 10_000}  # the counts that Python takes by default


class Runs(NamedTuple):
    median: float
    sd: float
    seconds: float  # of one likelihood, with its solution and its guide

    @property
    def cost(self) -> float:
        return self.sd**2 * self.seconds

    @classmethod
    def of(cls, case: Case, method: Method, runs: int = _RUNS) -> "Runs":
        likelihood, logs, times = case.likelihood(method), [], []
        for seed in range(runs):
            started = time.process_time()
            logs.append(max(likelihood(case.values, stream(seed, "suite")).log_likelihood, -1e12))
            times.append(time.process_time() - started)
        return cls(float(np.median(logs)), float(np.std(logs, ddof=1)), float(np.median(times)))


def measure(case: Case) -> dict[str, object]:
    method, choice = choose_at(Binding(case.model, case.data, case.values), Method.laplace(2), None)
    fixed = {name: Runs.of(case, Method.of(name, 2, count), 10) for name, count in _FIXED.items()}
    runs, plain, exact = {"auto": Runs.of(case, method), **fixed}, fixed["bootstrap"], reference(case).value
    row = {"case": case.label, "bend": case.bend, "share": case.share, "reference": exact, "warned": bool(choice.doubt)}
    row |= {"filter": method.name, "particles": method.particles, "ms": 1e3 * runs["auto"].seconds}
    row["gain"] = gain = plain.cost / runs["auto"].cost
    if gain < _CLOSE:  # A variance from ten runs is too rough to rank the worst cases.
        again = Runs.of(case, Method.of("bootstrap", 2, _FIXED["bootstrap"]), 100), Runs.of(case, method, 100)
        row["gain"] = again[0].cost / again[1].cost
    for name, found in runs.items():
        row |= {f"{name} miss": np.nan if exact is None else found.median - exact, f"{name} sd": found.sd}
    return row


def run() -> Iterator[Row]:
    if not COLLECTIONS.exists():
        print(f"There is no {COLLECTIONS} (RAYDSGE_COLLECTIONS), so the suite has only its exact cases.")
    rows = []
    for case in chain(exact_cases(), published_cases() if COLLECTIONS.exists() else ()):
        rows.append(row := measure(case))
        misses = "".join(f"{name} {row[f'{name} miss']:+.3g} ({row[f'{name} sd']:.2g})  " for name in ("auto", *_FIXED))
        said = f"{row['filter']} {row['particles']}, {row['ms']:.0f} ms, gain {row['gain']:.2g}"
        print(f"  {case.label:48}{said:42}{misses}{'warned' if row['warned'] else ''}", flush=True)
    table = pd.DataFrame(rows)
    (ROOT / "runs").mkdir(exist_ok=True)
    table.to_csv(ROOT / "runs" / "nonlinear.csv", index=False)
    yield from summary(table)


def summary(table: pd.DataFrame) -> Iterator[Row]:
    judged = table.dropna(subset="reference")
    right = pd.DataFrame(
        {n: (judged[f"{n} miss"].abs() <= _NEAR) & (judged[f"{n} sd"] < _NEAR) for n in ("auto", *_FIXED)}
    )
    groups = judged["bend"].map(lambda bend: "exact" if pd.isna(bend) else f"bend {bend}")
    counts = right.groupby(groups).sum().assign(cases=groups.value_counts())
    chosen = pd.crosstab(groups, judged["filter"]).add_prefix("chose ")
    print(f"\nCases within {_NEAR:g} log points, with a standard deviation under that:")
    print(counts.join(chosen).to_string(), end="\n\n")
    left_out = table[table["reference"].isna()]
    detail = f"{right['auto'].sum()} of {len(judged)}; {len(left_out)} more have no reference"
    detail += f", and {left_out['warned'].sum()} of those warn"
    yield Row("filter=auto: cases that are right", 100 * right["auto"].mean(), "%", 90, 100, True, detail)
    silent = judged[~right["auto"] & ~judged["warned"]]
    yield Row("Cases that miss with no warning", len(silent), "cases", 0, 0, detail="; ".join(silent["case"]))
    yield Row("Variance x time, the bootstrap filter's over ours: median", judged["gain"].median(), "x", 5, 100, True)
    worst = judged.loc[judged["gain"].idxmin()]
    yield Row("The same in the worst case", worst["gain"], "x", 0.5, 1, True, worst["case"])
