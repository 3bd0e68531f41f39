"""Compare every .mod file under a folder with Debian's Dynare: `python -m experiments.collection FOLDER`.

Dynare runs each file's MATLAB code, so give it only files that you trust. It works on a copy.
"""

import shutil
import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.io import loadmat

import raydsge

_PERIODS, _TOLERANCE, _SECONDS = 20, 1e-6, 60
# This stands in for the first command that solves the model. It stores the solution, and stops.
_SOLVE = f"""
global estim_params_;
if isfield(estim_params_, 'param_vals')
  for line = estim_params_.param_vals'
    if isnan(M_.params(line(1))), M_.params(line(1)) = line(2 + 4*isnan(line(2))); end
  end
end
linear = options_.linear || (isfield(M_, 'hessian_eq_zero') && M_.hessian_eq_zero);
options_.order = min(options_.order, 2 - linear); options_.k_order_solver = 0; options_.loglinear = 0;
options_.solve_tolf = 1e-12; options_.solve_tolx = 1e-14;
if isempty(options_.qz_criterium), options_.qz_criterium = 1 + 1e-6; end
oo_.dr = set_state_space(oo_.dr, M_, options_);
[dr, info, M_] = resol(0, M_, options_, oo_);
if info(1) == 0 && ~options_.ramsey_policy
  rows = dr.inv_order_var(1:M_.orig_endo_nbr); order = options_.order;
  names = M_.endo_names(1:M_.orig_endo_nbr); shocks = M_.exo_names; steady = dr.ys(1:M_.orig_endo_nbr);
  risk = 0*steady; if order == 2, risk = dr.ghs2(rows)/2; end
  x = dr.ghu*diag(sqrt(diag(M_.Sigma_e))); irf = [];
  for t = 1:{_PERIODS}, irf = [irf; x(rows, :)]; x = dr.ghx*x(M_.nstatic + (1:M_.nspred), :); end
  save('-v6', 'solution.mat', 'names', 'shocks', 'steady', 'risk', 'irf', 'order');
end
quit(0, 'force');
"""
_STAND_INS = {
    "stoch_simul": f"function [info, oo_, options_, M_] = stoch_simul(M_, options_, oo_, listed){_SOLVE}",
    "dynare_estimation": f"function result = dynare_estimation(listed)\nglobal M_ options_ oo_{_SOLVE}",
    **{
        name: f"function varargout = {name}(varargin)\nquit(0, 'force');"
        for name in ("perfect_foresight_solver", "discretionary_policy", "extended_path", "osr")
    },
}


def by_dynare(file: Path) -> dict | None:
    with tempfile.TemporaryDirectory() as home:
        folder = shutil.copytree(file.parent, Path(home, "copy"))
        (folder / f"{file.stem}.m").unlink(missing_ok=True)  # An older Dynare wrote it.
        for name, text in _STAND_INS.items():
            (folder / f"{name}.m").write_text(text)
        command = ["octave-cli", "--eval", f"addpath /usr/lib/dynare/matlab; dynare {file.stem} nolog nostrict"]
        try:
            subprocess.run(command, cwd=folder, capture_output=True, stdin=subprocess.DEVNULL, timeout=_SECONDS)
            return loadmat(str(folder / "solution.mat"), simplify_cells=True)
        except (subprocess.TimeoutExpired, FileNotFoundError):
            return None


def largest_gap(file: Path, theirs: dict) -> float:
    """Absolute, or relative where Dynare's value exceeds one."""
    names, shocks = (list(np.atleast_1d(theirs[key])) for key in ("names", "shocks"))
    solution = raydsge.load_model(file).solve(int(theirs["order"]))
    linear = raydsge.load_model(file).solve()
    ours = {
        "steady": solution.steady_state[names],
        "risk": solution.risk_correction[names] if theirs["order"] == 2 else np.zeros(len(names)),
        "irf": np.stack([linear.irf(shock, _PERIODS)[names] for shock in shocks], axis=2),
    }
    pairs = ((np.ravel(value), np.ravel(theirs[key])) for key, value in ours.items())
    return max(np.max(np.abs(a - b) / np.maximum(np.abs(b), 1)) for a, b in pairs)


def main(folder: Path) -> None:
    warnings.simplefilter("ignore")
    counts = Counter()
    for file in {file.stem: file for file in sorted(folder.rglob("*.mod"), reverse=True)}.values():
        theirs, verdict, detail = by_dynare(file), "not solved by Dynare's perturbation", ""
        try:
            if theirs:
                gap = largest_gap(file, theirs)
                verdict, detail = "agrees" if gap < _TOLERANCE else "DIFFERS", f"{gap:.0e}"
        except raydsge.UserError as error:
            verdict, detail = "refused", str(error).splitlines()[0]
        counts[verdict] += 1
        print(f"{file.name:45}{verdict} {detail}", flush=True)
    print(dict(counts))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
