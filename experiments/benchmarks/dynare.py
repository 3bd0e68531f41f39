"""Dynare on the reference case and on Smets and Wouters (2007), if Debian's `dynare` package is installed."""

import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import raydsge
from experiments.benchmarks.cases import ROOT, SHARE, reference_data, reference_likelihood, smets_wouters_data
from experiments.benchmarks.measure import Row, seconds, yardstick

_DYNARE = Path("/usr/lib/dynare/matlab")
_KALMAN = """
estimation(datafile='series.m', order=1, mode_compute=0, mh_replic=0, plot_priors=0, nograph, nodisplay);
stoch_simul(order={order}, irf=0, noprint, nograph);
verbatim;
options_.order = 1;
x = get_all_parameters(estim_params_, M_);
bounds = prior_bounds(bayestopt_, options_.prior_trunc);
options_.qz_criterium = 1 - 1e-6;
inputs = {{x, dataset_, dataset_info, options_, M_, estim_params_, bayestopt_, bounds, oo_}};
prior = priordens(x, bayestopt_.pshape, bayestopt_.p6, bayestopt_.p7, bayestopt_.p3, bayestopt_.p4);
tic; for i = 1:50, value = dsge_likelihood(inputs{{:}}); end
took = toc/50;
% Timed with its default switch to the steady-state gain, and compared without it.
inputs{{4}}.riccati_tol = 0;
printf('RESULT %g %.4f\\n', took, -dsge_likelihood(inputs{{:}}) - prior);
"""
# Dynare's default start for its particles refuses this model, whose states have a singular covariance.
_PARTICLES = """
options_.order = 2; options_.particle.status = 1; options_.particle.pruning = 1;
options_.particle.initialization = 2; options_.particle.number_of_particles = 80000;
options_.particle.algorithm = 'sequential_importance_particle_filter';
inputs{4} = options_;
tic; value = non_linear_dsge_likelihood(inputs{:});
printf('RESULT %g %.4f\\n', toc, -value - prior);
"""


def _results(name: str, data: pd.DataFrame, script: str) -> list[tuple[float, float]]:
    """Each timing's seconds and log-likelihood."""
    model = re.split(r"\n(?:steady|stoch_simul)\b", (ROOT / "raydsge" / "library" / f"{name}.mod").read_text())[0]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "series.m").write_text("".join(f"{name} = {data[name].tolist()}';\n" for name in data))
        Path(folder, "timed.mod").write_text(f"{model}\n{script}end;\n")
        command = ["octave-cli", "--eval", f"addpath {_DYNARE}; dynare timed"]
        output = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    results = re.findall(r"RESULT (\S+) (\S+)", output.stdout)
    if len(results) != script.count("RESULT"):
        raise RuntimeError(f"Dynare failed:\n{output.stdout[-1500:]}{output.stderr[-1500:]}")
    return [(float(time), float(value)) for time, value in results]


def _kalman_row(name: str, result: tuple[float, float], ours) -> Row:
    detail = f"{1e3 * result[0]:.1f} ms; log-likelihood {result[1]:.4f}, ours {ours():.4f}"
    return Row(
        f"Dynare: steady state, solution and Kalman: {name}", result[0] / seconds(ours, 2000), "x ours", detail=detail
    )


def run() -> Iterator[Row]:
    if not (_DYNARE.is_dir() and shutil.which("octave-cli")):
        print("Dynare is not installed, so it is not timed.")
        return
    data = smets_wouters_data()
    (kalman,) = _results("smets_wouters", data, _KALMAN.format(order=1))
    yield _kalman_row("smets_wouters", kalman, raydsge.load_model("smets_wouters").likelihood(data))

    data, before = reference_data(), seconds(yardstick, 3)
    errors = " ".join(f"var {name} = {SHARE * data[name].var():.17g};" for name in data)
    script = f"shocks; {errors} end;{_KALMAN.format(order=2)}{_PARTICLES}"
    kalman, (particle, value) = _results("asymmetric_nk", data, script)
    yield _kalman_row("asymmetric_nk", kalman, reference_likelihood())
    unit, detail = (before + seconds(yardstick, 3)) / 2, f"{particle:.0f} s; log-likelihood {value:.1f}"
    yield Row("Dynare: bootstrap, 80,000 particles", particle / unit, "yardsticks", detail=detail)
