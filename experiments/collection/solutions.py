"""The steady state, the responses and the risk correction against Dynare's."""

from pathlib import Path

import numpy as np

import raydsge
from experiments.collection import dynare
from experiments.collection.verdicts import Finding, Verdict

_PERIODS, _TOLERANCE = 20, 1e-6
_SCRIPT = f"""
rows = dr.inv_order_var(1:M_.orig_endo_nbr); order = options_.order;
names = M_.endo_names(1:M_.orig_endo_nbr); shocks = M_.exo_names; steady = dr.ys(1:M_.orig_endo_nbr);
risk = 0*steady; if order == 2, risk = dr.ghs2(rows)/2; end
x = dr.ghu*diag(sqrt(diag(M_.Sigma_e))); irf = [];
for t = 1:{_PERIODS}, irf = [irf; x(rows, :)]; x = dr.ghx*x(M_.nstatic + (1:M_.nspred), :); end
save('-v6', 'answer.mat', 'names', 'shocks', 'steady', 'risk', 'irf', 'order');
"""


def compare(file: Path, cache: Path | None) -> Finding:
    """The gap is absolute, or relative where Dynare's value exceeds one."""
    theirs = dynare.ask(file, 2, _SCRIPT, cache)
    if theirs is None:
        return Finding(Verdict.UNSOLVED)
    names, shocks = (list(np.atleast_1d(theirs[key])) for key in ("names", "shocks"))
    solution = raydsge.load_model(file).solve(int(theirs["order"]))
    linear = raydsge.load_model(file).solve()
    ours = {
        "steady": solution.steady_state[names],
        "risk": solution.risk_correction[names] if theirs["order"] == 2 else np.zeros(len(names)),
        "irf": np.stack([linear.irf(shock, _PERIODS)[names] for shock in shocks], axis=2),
    }
    pairs = ((np.ravel(value), np.ravel(theirs[key])) for key, value in ours.items())
    gap = np.max([np.max(np.abs(a - b) / np.maximum(np.abs(b), 1)) for a, b in pairs])
    return Finding(Verdict.AGREES if gap < _TOLERANCE else Verdict.DIFFERS, gap)
