"""What a cell says of its Hamiltonian chains: their work, their divergences, and what held them back."""

import numpy as np
from scipy import stats

from raydsge.errors import listing
from raydsge.model.priors import Prior
from raydsge.numerics.jit import Floats
from raydsge.outcomes.outcome import Outcome
from raydsge.samplers.nuts import End
from raydsge.samplers.stopping import RHAT, SIZE
from raydsge.stages.hamiltonian import DIVERGENT, Paths

_RIDGE = 0.9  # a rank correlation
_PRESSED = 0.02  # of the draws' range, between a bound and their 5% or 95% point
_APART = 1.2  # an R-hat


def path_stats(paths: Paths) -> dict[str, np.ndarray]:
    """Under the names that ArviZ looks for."""
    rows = paths.rows
    return {"diverging": rows["end"] == End.DIVERGED, "n_steps": rows["steps"], "energy": rows["energy"]}


def add_paths(outcome: Outcome, paths: Paths, draws: Floats, prior: Prior) -> None:
    """`draws` is (chains, draws, parameters)."""
    rows, progress, (chains, length, _) = paths.rows, paths.progress, draws.shape
    ends = np.bincount(rows["end"].ravel(), minlength=len(End))
    outcome.metrics.update(
        divergences=int(ends[End.DIVERGED]), min_tail_ess=float(progress.tail.min()), work=paths.work / chains
    )
    said = f"Each chain kept {length:,} draws, of {rows['steps'].mean():.1f} gradients each on average"
    if paths.ceiling and progress.is_done:
        said += f", by when every R-hat was at most {RHAT}, and every bulk and tail effective size at least {SIZE}"
    again = f" They adapted again {paths.restarts} time(s), and dropped the earlier draws." * bool(paths.restarts)
    outcome.notes.append(
        f"{said}. Of the paths, {ends[End.DIVERGED]:,} diverged, and {ends[End.EDGE]:,} ended at a point that the "
        f"model rejects.{again}"
    )
    if differenced := int(rows["differenced"].sum()):
        outcome.notes.append(
            f"{differenced / rows['steps'].sum():.2%} of the gradients were taken by differences, which is slower. "
            "In Python, loglik.gradient says why."
        )
    if len(paths.kernel.weights) > 1:
        _add_shares(outcome, rows["peak"], len(paths.kernel.weights))
    if paths.ceiling and not progress.is_done:  # This says more than the usual warning.
        outcome.headline["converged"], outcome.warnings = False, [_at_ceiling(paths, draws, prior)]
    if ends[End.DIVERGED] > DIVERGENT * ends.sum():
        _add_divergences(outcome, rows["end"] == End.DIVERGED, draws, prior.names, bool(paths.ceiling))


def _add_shares(outcome: Outcome, peak: np.ndarray, count: int) -> None:
    shares = np.bincount(peak.ravel(), minlength=count) / peak.size
    outcome.metrics["jumps"] = crossings = int(np.count_nonzero(np.diff(peak)))
    outcome.notes.append(
        f"The chains jumped between {count} peaks, which have {listing(f'{share:.1%}' for share in shares)} of the "
        f"draws. They changed peak {crossings:,} times."
    )


def _add_divergences(outcome: Outcome, diverged: np.ndarray, draws: Floats, names: list[str], has_tried: bool) -> None:
    shifts = (draws[diverged].mean(axis=0) - draws.mean(axis=(0, 1))) / (draws.std(axis=(0, 1)) + 1e-300)
    i = int(np.abs(shifts).argmax())
    side = "high" if shifts[i] > 0 else "low"
    remedy = (
        "Give it a tighter prior" if has_tried else "Leave out sampler.draws, so that the chains shorten their steps"
    )
    outcome.headline["converged"] = False
    outcome.warnings.append(
        f"{diverged.mean():.1%} of the paths diverged, most of all where {names[i]} is {side}. The posterior bends too "
        f"sharply there for the steps, so the draws may lack that region. {remedy}, or compare with sampler=smc."
    )


def _at_ceiling(paths: Paths, draws: Floats, prior: Prior) -> str:
    progress = paths.progress
    slow = [int(i) for i in np.argsort(-progress.shortfalls) if progress.shortfalls[i] > 1][:4]
    parts = [
        f"{prior.names[i]} (R-hat {progress.rhat[i]:.3f}, effective size {min(progress.bulk[i], progress.tail[i]):.0f})"
        f"{_cause(paths, draws, prior, i)}"
        for i in slow
    ]
    return (
        f"The chains reached the ceiling of {paths.ceiling:,} likelihoods' work each before they had converged. They "
        f"are held back by {'; '.join(parts)}. Do not rely on these estimates or on the evidence. With the same "
        "output, a larger sampler.ceiling goes on from here."
    )


def _cause(paths: Paths, draws: Floats, prior: Prior, i: int) -> str:
    """A clause, if one can be seen."""
    pooled, peak = draws.reshape(-1, draws.shape[2]), paths.rows["peak"].ravel()
    x = pooled[:, i]
    between = np.bincount(peak, x)[peak] / np.bincount(peak)[peak]
    if between.var() > 0.3 * x.var():
        return ", which differs between peaks that the chains seldom cross"
    ranks = stats.rankdata(draws, axis=1).reshape(pooled.shape)  # within each chain, so that no gap between them counts
    with np.errstate(invalid="ignore", divide="ignore"):
        links = np.nan_to_num(np.abs(np.atleast_2d(np.corrcoef(ranks.T))[i])) * (np.arange(len(prior.names)) != i)
    if links.max() > _RIDGE:
        return f", which lies on a ridge with {prior.names[links.argmax()]}"
    if paths.progress.rhat[i] > _APART:
        return ", on which the chains disagree, as at separate peaks"
    low, high = np.quantile(x, [0.05, 0.95])
    for gap, bound in ((low - prior.lower[i], prior.lower[i]), (prior.upper[i] - high, prior.upper[i])):
        if gap < _PRESSED * (high - low):
            return f", which presses on its bound of {bound:g}"
    return ""
