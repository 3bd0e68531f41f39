"""The true log-likelihood of a case in the nonlinear suite: from a grid, or from what very large filters agree on."""

import json
import math
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from experiments.benchmarks.cases import ROOT
from experiments.benchmarks.suite import Case
from raydsge.filters.kinds import Method
from raydsge.numerics.digest import digest
from raydsge.numerics.jit import Floats
from raydsge.numerics.streams import stream

_KEPT = ROOT / "runs" / "references.json"  # They take half an hour.
#: Each round's filters, with their particles and runs. The second is for cases that the first leaves open.
_ROUNDS = (
    (("guided", 4096, 4), ("robust", 4096, 4), ("bootstrap", 100_000, 2)),
    (("robust", 32_768, 4), ("local", 32_768, 2), ("bootstrap", 1_000_000, 2)),
)
_AGREEMENT = (0.4, 1.0)  # log points, in each round


class Reference(NamedTuple):
    value: float | None
    source: str


def reference(case: Case) -> Reference:
    if case.bend is None:
        values = dict(zip(case.model.parameters.names, case.values, strict=False))
        return Reference(on_a_grid(case.name.partition(",")[0], values, case.data.values[:, 0]), "grid")
    key = f"{case.label} {digest([case.values.astype(np.float32), case.data.values.astype(np.float32)])[:8]}"
    kept = json.loads(_KEPT.read_text()) if _KEPT.exists() else {}
    if key not in kept:
        kept[key] = _by_filters(case)
        _KEPT.parent.mkdir(exist_ok=True)
        _KEPT.write_text(json.dumps(kept, indent=1))
    return Reference(*kept[key])


def _by_filters(case: Case) -> Reference:
    """An unbiased estimate is seldom much too high. So the highest counts, if it is precise and another agrees."""
    found: list[tuple[float, float, str]] = []
    for filters, agreement in zip(_ROUNDS, _AGREEMENT, strict=True):
        for name, particles, runs in filters:
            likelihood, rng = case.likelihood(Method.of(name, 2, particles)), stream(0, "reference", name, particles)
            logs = np.array([run.log_likelihood for run in likelihood.repeated(case.values, rng, runs)]).clip(-1e9)
            found.append((special.logsumexp(logs, b=1 / runs), logs.std(ddof=1), f"{name} {particles:,}"))
        found.sort(reverse=True)
        source = "; ".join(f"{name}: {level:.1f} ({noise:.1f})" for level, noise, name in found)
        near = [(level, noise) for level, noise, _ in found if level > found[0][0] - agreement]
        if len(near) > 1 and min(noise for _, noise in near) < agreement:
            return Reference(min(near, key=lambda pair: pair[1])[0], source)
    return Reference(None, source)


def on_a_grid(name: str, values: dict[str, float], y: Floats, points: int = 1500) -> float:
    """The exact log-likelihood of `vol` or `sign`. Each has one state, a first-order autoregression."""
    rho, error = values["rho"], values["stderr_y"]
    shock = values["stderr_u" if name == "vol" else "stderr_e"]
    x = np.linspace(-7, 7, points) * shock / math.sqrt(1 - rho**2)
    if name == "vol":
        densities = stats.norm.pdf(y[:, None], 0, np.hypot((1 + x) * values["stderr_e"], error))
    else:
        densities = stats.norm.pdf(y[:, None], x + values["b"] * x**2, error)
    step, total = stats.norm.pdf(x[:, None], rho * x, shock) * (x[1] - x[0]), 0.0
    belief = special.softmax(-(x**2) * (1 - rho**2) / (2 * shock**2))
    for density in densities:
        belief = step @ belief * np.where(np.isnan(density), 1.0, density)
        total += math.log(belief.sum())
        belief /= belief.sum()
    return total
