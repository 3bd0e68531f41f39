"""Running Dynare on a copy of a file, up to the first command that solves the model."""

import hashlib
import shutil
import subprocess
import tempfile
from pathlib import Path

from scipy.io import loadmat, savemat

_SECONDS = 120
_SOLVE = """
global estim_params_;
if isfield(estim_params_, 'param_vals')
  for line = estim_params_.param_vals'
    if isnan(M_.params(line(1))), M_.params(line(1)) = line(2 + 4*isnan(line(2))); end
  end
end
linear = options_.linear || (isfield(M_, 'hessian_eq_zero') && M_.hessian_eq_zero);
options_.order = min([options_.order, 2 - linear, highest]); options_.k_order_solver = 0; options_.loglinear = 0;
options_.solve_tolf = 1e-12; options_.solve_tolx = 1e-14;
if isempty(options_.qz_criterium), options_.qz_criterium = 1 + 1e-6; end
oo_.dr = set_state_space(oo_.dr, M_, options_);
[dr, info, M_] = resol(0, M_, options_, oo_);
if info(1) || options_.ramsey_policy, quit(0, 'force'); end
"""
_QUIT = "\nquit(0, 'force');"


def ask(
    file: Path, order: int, script: str, cache: Path | None, given: dict | None = None, key: str = ""
) -> dict | None:
    """What `script` saves in answer.mat, once Dynare has solved the file at this order or a lower one.

    The script finds `given` in given.mat. An answer is kept in `cache`, under the file's text, the script and `key`.
    """
    body = f"\nhighest = {order};{_SOLVE}{script}{_QUIT}"
    digest = hashlib.sha256(file.read_bytes() + (body + key).encode()).hexdigest()[:16]
    with tempfile.TemporaryDirectory() as home:
        kept = (cache or Path(home)) / f"{file.stem}-{digest}.mat"
        if not kept.exists():
            try:
                answer = _run(file, body, given or {}, Path(home, "copy"))
            except subprocess.TimeoutExpired:  # It is not kept, since a quieter machine may do better.
                return None
            kept.parent.mkdir(parents=True, exist_ok=True)
            kept.write_bytes(answer)
        return loadmat(str(kept), simplify_cells=True) if kept.stat().st_size else None


def _run(file: Path, body: str, given: dict, folder: Path) -> bytes:
    shutil.copytree(file.parent, folder)
    (folder / f"{file.stem}.m").unlink(missing_ok=True)  # An older Dynare wrote it.
    savemat(folder / "given.mat", given)
    stand_ins = {
        "stoch_simul": f"function [info, oo_, options_, M_] = stoch_simul(M_, options_, oo_, listed){body}",
        "dynare_estimation": f"function result = dynare_estimation(listed)\nglobal M_ options_ oo_{body}",
    }
    for name in ("perfect_foresight_solver", "discretionary_policy", "extended_path", "osr"):
        stand_ins[name] = f"function varargout = {name}(varargin){_QUIT}"
    for name, text in stand_ins.items():
        (folder / f"{name}.m").write_text(text)
    command = ["octave-cli", "--eval", f"addpath /usr/lib/dynare/matlab; dynare {file.stem} nolog nostrict"]
    subprocess.run(command, cwd=folder, capture_output=True, stdin=subprocess.DEVNULL, timeout=_SECONDS)
    answer = folder / "answer.mat"
    return answer.read_bytes() if answer.exists() else b""
