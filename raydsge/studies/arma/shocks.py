"""`experiment=arma_shocks`: the orders of a model's shock processes, alone or with its other parameters."""

import math
import time
from functools import partial

import numpy as np

from raydsge.errors import SolutionError, UserError, Verdict, listing
from raydsge.filters.arma_likelihood import ArmaLikelihood
from raydsge.filters.binding import require_complete
from raydsge.filters.kinds import Method
from raydsge.filters.likelihood import Likelihood
from raydsge.model.dsge import Dsge
from raydsge.model.priors import Prior
from raydsge.modfile.description import Estimated
from raydsge.numerics.jit import Floats
from raydsge.numerics.streams import stream
from raydsge.problems.model import estimated_model, shown_variables
from raydsge.problems.observables import read_observables
from raydsge.problems.problem import bind_table
from raydsge.samplers.jump import ModelTarget, State, start_state, walk_state
from raydsge.samplers.target import Target
from raydsge.settings.sections import Settings
from raydsge.solvers.arma_shocks import EndogenousSolver, Process, find_processes
from raydsge.stages.audit import Audit, compare_all, mode_site
from raydsge.stages.chain_starts import search_mode
from raydsge.stages.contract import Outcome, Runner, Stage, digest
from raydsge.stages.jobs import ComputeJob
from raydsge.stages.jump_chains import pose_moves, run_jumps
from raydsge.stages.jump_checks import Draw, Shocks, audit_jumps, recheck_chain
from raydsge.studies.arma.shocks_report import describe, file_processes


class ArmaShocks:
    def __init__(self, settings: Settings) -> None:
        options, model = settings.arma, estimated_model(settings.model)
        name = {"auto": "spectral" if options.hp else "kalman"}.get(settings.filter.name, settings.filter.name)
        if name not in ("kalman", "spectral") or settings.model.order == 2:
            raise UserError("ARMA shocks need the linear solution. Use model.order=1, and filter=kalman or spectral.")
        if name == "kalman" and options.hp:
            raise UserError(
                "Only filter=spectral can pass the model through the HP filter. Use it, or set arma.hp=null."
            )
        processes, self.data = find_processes(model, options.shocks), read_observables(settings, model.observables)
        _, data, values = bind_table(model, self.data, settings, hp=options.hp)
        if name == "spectral":
            require_complete(model, data, self.data.name, "the spectral likelihood")
        if data.lik_init == 2:
            raise UserError(
                "lik_init=2 gives every state a variance of 10, and ARMA shocks change the number of states, so it "
                "would weigh the orders unequally. Set filter.lik_init=1."
            )
        self.calibration = values
        model.require_values(values)
        prior, self.notes = _prior(model, processes, values, settings)
        prior.check_start()
        values = values.copy()
        values[prior.positions] = prior.start
        Likelihood(model, data, Method()).check_noise(values)
        moves = pose_moves(options, len(data.values) - data.presample, self.data.name, decay=2.2, step=0.04)
        likelihood = ArmaLikelihood(model, data, processes, name == "spectral", options.hp)
        self.target = ModelTarget(moves, likelihood, prior, values, float(not options.prior_only))
        self.audit = Audit()
        self.shown = shown_variables(model, settings.report, model.observables)
        self.length = settings.chain_length(settings.scale.arma_model)
        self.hashes = {"model": model.digest, "data": self.data.digest}
        self.settings = settings.changed(
            filter={"name": name, "shards": 1}, model={"order": 1}, sampler=self.length.model_dump()
        )

    def _starts(self, x: Floats) -> list[State]:
        count, seed = len(self.target.likelihood.shocks), self.settings.seed
        chains = range(self.settings.sampler.chains)
        return [start_state(self.target.moves, x, count, chain, stream(seed, "jump start", chain)) for chain in chains]

    def _audit_start(self) -> None:
        """With the file's own AR(1) processes: the first chain starts from white noise, which tests little."""
        orders, partials, _ = file_processes(self.target.likelihood, self.calibration)
        self.audit.start(Shocks(self.target), Draw(orders, partials, self.target.prior.start))

    def check(self) -> dict[str, float]:
        self._audit_start()
        target, x = self.target, self.target.prior.start
        state = self._starts(x)[0] | walk_state(x, 1e-6 * np.eye(len(x)))
        if (verdict := target.fit(target.structure(x), state["orders"], state["partials"], x)[1]).rejects:
            if verdict is Verdict.UNIT_ROOT:
                raise SolutionError(
                    f"{target.likelihood.model.name}: ARMA shocks need a stationary model, whatever lik_init is. Add "
                    "the process with the unit root to arma.shocks, or write the model in stationary variables."
                )
            raise SolutionError(f"{target.likelihood.solver.solver.failure(verdict)}\nThis is at the starting values.")
        target.advance(state, 20, 1.0, False, stream(0))
        started = time.perf_counter()
        target.advance(state, 20, 1.0, False, stream(0))
        draws = self.settings.sampler.chains * (self.length.burn_in + self.length.draws)
        return {"jump chains": draws * (time.perf_counter() - started) / 10, "report": 8.0}

    async def run(self, runner: Runner) -> Outcome:
        target, likelihood, seed = self.target, self.target.likelihood, self.settings.seed
        data, prior = likelihood.data, target.prior
        problem = [
            likelihood.model.digest,
            data.values,
            data.presample,
            prior.names,
            target.values,
            likelihood.processes,
            *([] if data.times is None else [data.times]),
        ]
        options = [likelihood.toeplitz, likelihood.smoothing, target.weight, self.settings.arma.scale, seed]
        inputs, starts = {"problem": digest([problem, options])}, self._starts(prior.start)
        self._audit_start()
        if target.is_joint:
            filed = file_processes(likelihood, self.calibration)[:2]
            held = Target(prior, partial(_at_file_processes, target, *filed))
            job = ComputeJob(held, partial(search_mode, prior.start), (seed, "mode", 0))
            mode = (await runner.run(Stage("structural mode", inputs, [job])))[0].state
            if target.weight:
                site = mode_site(held, mode, partial(Draw, *filed))
                await self.audit.visit(runner, "the mode", partial(compare_all, Shocks(target), [site]))
            walk = walk_state(mode["centre"], mode["covariance"])
            starts = [start | walk for start in self._starts(held.parameters(mode["centre"]))]
        jumps = await run_jumps(runner, inputs, target, starts, self.length, seed, partial(recheck_chain, target))
        await audit_jumps(runner, self.audit, target, jumps, seed)
        outcome = await runner.call(
            "report", partial(describe, target, jumps, self.calibration, self.shown, self.settings)
        )
        outcome.notes[:0] = self.data.notes + self.notes
        return self.audit.add_to(outcome)


def _at_file_processes(
    target: ModelTarget, orders: np.ndarray, partials: Floats, x: Floats, rng: np.random.Generator
) -> tuple[float, Verdict]:
    return target.fit(target.structure(x), orders, partials, x)


def _prior(model: Dsge, processes: list[Process], values: Floats, settings: Settings) -> tuple[Prior, list[str]]:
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
