"""The prior of what `arma_shocks` samples beside the processes' orders and coefficients."""

import math

import numpy as np

from raydsge.errors import UserError, Verdict, listing
from raydsge.model.dsge import Dsge
from raydsge.model.priors import Prior
from raydsge.modfile.description import Estimated
from raydsge.numerics.jit import Floats
from raydsge.solvers.arma_shocks import EndogenousSolver, Process
from raydsge.studies.arma.settings import ShocksSettings


def shocks_prior(
    model: Dsge, processes: list[Process], values: Floats, settings: ShocksSettings
) -> tuple[Prior, list[str]]:
    """Each process's sigma that is not fixed, then the file's other estimated parameters if they are sampled too."""
    fixed = {model.parameters.position(name) for name in settings.model.params}
    given = {line.name: line for line in model.description.estimated if model.position(line) not in fixed}
    lines, notes = [], []
    for process in processes:
        shock = model.shocks[process.shock]
        name, calibrated = f"stderr_{shock}", values[model.parameters.shock_block + process.shock]
        if name in settings.model.params:
            if not calibrated > 0:
                raise UserError(
                    f"model.params.{name}={calibrated:g} leaves {process.name} no shock, and so no orders to estimate. "
                    "Give a positive value, or leave that process out of arma.shocks."
                )
            notes.append(f"{name} is held at {calibrated:g} (model.params).")
            continue
        line = given.pop(name, None)
        if line is None or line.shape is None or settings.arma.scale:
            scale = settings.arma.scale or (10.0 ** round(math.log10(calibrated)) if calibrated > 0 else 1.0)
            start, mean = max(calibrated, scale / 2), scale * math.sqrt(math.pi)
            line = Estimated("stderr", (shock,), 0, start, shape="inv_gamma", mean=mean, sd=math.inf)
            notes.append(f"({name} / {scale:g})^2 has the inverse gamma prior (1, 1). arma.scale sets that divisor.")
        lines.append(line)
    if settings.arma.joint:
        replaced = _persistence_parameters(model, processes, values, list(given))
        lines += [line for name, line in given.items() if name not in replaced]
        notes += [f"The ARMA processes replace {listing(replaced)}."] if replaced else []
    if not lines and not any(most if order is None else order for order, most in settings.arma.limits):
        raise UserError(
            "White noise with a fixed stderr leaves nothing to estimate. Free the stderr, or an ARMA order."
        )
    return Prior(model, lines=lines) if lines else _NoPrior(), notes


class _NoPrior(Prior):
    """For a chain that samples only the processes' orders and coefficients."""

    def __init__(self) -> None:
        self.names, self.marginals = [], []
        self.positions, self.start = np.zeros(0, dtype=np.int64), np.zeros(0)

    def log_density(self, x: Floats) -> float:
        return 0.0

    def check_start(self) -> None:
        pass


def _persistence_parameters(model: Dsge, processes: list[Process], values: Floats, names: list[str]) -> list[str]:
    """Those that move a process's AR(1) coefficient and nothing else."""
    solver, found = EndogenousSolver(model, processes), []
    base, persistence = solver.attempt(values), solver.persistence()
    for name in names:
        moved = values.copy()
        moved[model.parameters.position(name)] += 1e-3
        other = solver.attempt(moved)
        if not (isinstance(base, Verdict) or isinstance(other, Verdict)):
            same = all(np.allclose(a, b, rtol=1e-9, atol=1e-12) for a, b in zip(base, other, strict=True))
            found += [name] if same and not np.array_equal(persistence, solver.persistence()) else []
    return found
