"""The nonlinear suite: two models with an exact likelihood, and published ones with their shocks scaled to a bend.

The *bend* is the standard deviation of an observable's second-order part as a share of the whole, for the observable
where that is largest. Each sample is simulated at order 2, after a burn-in, and is scored at the true parameters.
"""

import os
import warnings
import zlib
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import optimize

import raydsge
from experiments.benchmarks.cases import ROOT
from raydsge.analysis.simulation import simulate
from raydsge.filters.kinds import Method
from raydsge.filters.likelihood import Likelihood
from raydsge.filters.observations import Observations
from raydsge.model.dsge import Dsge
from raydsge.model.loading import from_text, load
from raydsge.numerics.jit import Floats
from raydsge.solvers.perturbation import Solver

#: A folder that holds copies of JohannesPfeifer/DSGE_mod and IMFS-MMB/mmb-rep.
COLLECTIONS = Path(os.environ.get("RAYDSGE_COLLECTIONS", ROOT.parent / "collections"))
EXACT = ROOT / "tests" / "cases"
BENDS, SHARES = (0.3, 0.5, 0.8), (0.1, 0.01)
PERIODS, _BURN_IN, _LONG = 200, 200, 20_000

#: Each file, and its observables. The robust filter was tuned on the first six.
PUBLISHED = {
    "Born_Pfeifer_RM_Comment": "Y C I r",
    "Ascari_Sbordone_2014": "y pi i",
    "Caldara_et_al_2012": "y c R_f",
    "Faia_2008": "y_net pi u",
    "GarciaCicco_et_al_2010": "g_y g_c g_invest tb_y",
    "NK_GSSZ17_rep": "y pii R h",
    "Aguiar_Gopinath_2007": "delta_y c_y nx",
    "Gali_2015_chapter_2": "Y Pi R",
    "Jermann_1998": "c_growth i_growth rf_ann",
    "NK_AFL15_rep": "y pai rn",
    "NK_GS14_rep": "Y pie spread",
    "RBC_DTT11_rep": "y_t pi_t r_t del_t",
}
#: Besides the files' own values and data.
_VARIANTS: dict[str, list[dict[str, float]]] = {
    "vol": [{}, {"rho": 0.97, "stderr_u": 0.1}, {"rho": 0.6, "stderr_u": 0.6}, {"stderr_u": 0.1, "stderr_y": 0.3}],
    "sign": [{}, {"b": 0.05}, {"rho": 0.95, "b": 0.15}, {"b": -0.5, "stderr_y": 0.15}],
}


class Case(NamedTuple):
    name: str
    bend: float | None  # None for the exact cases
    share: float | None  # of each observable's variance, for its measurement error
    model: Dsge
    values: Floats
    data: Observations

    @property
    def label(self) -> str:
        return self.name if self.bend is None else f"{self.name}, bend {self.bend}, errors {self.share:.0%}"

    def likelihood(self, method: Method) -> Likelihood:
        return Likelihood(self.model, self.data, method)


def exact_cases() -> Iterator[Case]:
    for name, variants in _VARIANTS.items():
        model = load(EXACT / f"{name}.mod")
        own = raydsge.load_data(EXACT / f"{name}.csv")[["y"]].to_numpy()
        yield Case(name, None, None, model, model.calibration, _observations(own))
        for changes in variants:
            label = f"{name}, simulated" + "".join(f", {key}={value:g}" for key, value in changes.items())
            values, rng = model.parameters.changed(model.calibration, changes), _stream(label)
            data = _simulate(model, values, PERIODS, rng)
            data += values[model.parameters.error_block] * rng.standard_normal(data.shape)
            yield Case(label, None, None, model, values, _observations(data))


def published_cases(names: list[str] | None = None) -> Iterator[Case]:
    for name in names or PUBLISHED:
        model = _observing(name)
        for bend, share in product(BENDS, SHARES):
            values, rng = _bent(model, bend), _stream(f"{name} {bend} {share}")
            data = _simulate(model, values, PERIODS, rng)
            errors = share**0.5 * data.std(axis=0)
            values[model.parameters.error_block :][: len(errors)] = errors
            yield Case(name, bend, share, model, values, _observations(data + errors * rng.standard_normal(data.shape)))


def _observing(name: str) -> Dsge:
    file = min(COLLECTIONS.rglob(f"{name}.mod"))
    with warnings.catch_warnings(action="ignore"):
        model = load(file)
        text = f"{model.description.source.text}\nvarobs {PUBLISHED[name]};"
        return model if model.observables else from_text(name, text, file.parent, {})


def _bent(model: Dsge, bend: float) -> Floats:
    """With all shocks k times as large, an observable's first-order part grows by k and its second by k squared."""
    first, whole = (_simulate(model, model.calibration, _LONG, _stream("bend"), order) for order in (1, 2))
    first, second = first - first.mean(axis=0), whole - first

    def excess(log_factor: float) -> float:
        part = np.exp(log_factor) * second
        return float(np.max(part.std(axis=0) / (first + part).std(axis=0)) - bend)

    values = model.calibration.copy()
    values[model.parameters.shock_block :][: len(model.shocks)] *= np.exp(optimize.brentq(excess, -20, 20))
    return values


def _simulate(model: Dsge, values: Floats, periods: int, rng: np.random.Generator, order: int = 2) -> Floats:
    rule = Solver(model, order).solve(values)
    shocks = rng.standard_normal((_BURN_IN + periods, len(rule.shock_root))) @ rule.shock_root.T
    return (rule.steady + simulate(rule, shocks))[_BURN_IN:, model.observed]


def _observations(data: Floats) -> Observations:
    return Observations(np.ascontiguousarray(data), tuple(map(str, range(1, len(data) + 1))))


def _stream(label: str) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(label.encode()))
