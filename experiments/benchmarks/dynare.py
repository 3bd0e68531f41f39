"""Dynare on the reference case, if Debian's `dynare` package is installed."""

import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from experiments.benchmarks.cases import ROOT, SHARE, reference_data, reference_likelihood
from experiments.benchmarks.measure import Row, seconds, yardstick

_DYNARE = Path("/usr/lib/dynare/matlab")
# Dynare's default start for its particles refuses this model, whose states have a singular covariance.
_SCRIPT = """
shocks; {errors} end;
estimation(datafile='series.m', order=1, mode_compute=0, mh_replic=0, plot_priors=0, nograph, nodisplay);
stoch_simul(order=2, irf=0, noprint, nograph);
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
options_.order = 2; options_.particle.status = 1; options_.particle.pruning = 1;
options_.particle.initialization = 2; options_.particle.number_of_particles = 80000;
options_.particle.algorithm = 'sequential_importance_particle_filter';
inputs{{4}} = options_;
tic; value = non_linear_dsge_likelihood(inputs{{:}});
printf('RESULT %g %.4f\\n', toc, -value - prior);
end;
"""


def run() -> Iterator[Row]:
    if not (_DYNARE.is_dir() and shutil.which("octave-cli")):
        print("Dynare is not installed, so it is not timed.")
        return
    data = reference_data()
    errors = " ".join(f"var {name} = {SHARE * data[name].var():.17g};" for name in data)
    model = (ROOT / "raydsge" / "library" / "asymmetric_nk.mod").read_text().split("\nsteady;")[0]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "series.m").write_text("".join(f"{name} = {data[name].tolist()}';\n" for name in data))
        Path(folder, "timed.mod").write_text(model + _SCRIPT.format(errors=errors))
        before = seconds(yardstick, 3)
        command = ["octave-cli", "--eval", f"addpath {_DYNARE}; dynare timed"]
        output = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    unit = (before + seconds(yardstick, 3)) / 2
    results = re.findall(r"RESULT (\S+) (\S+)", output.stdout)
    if len(results) != 2:
        raise RuntimeError(f"Dynare failed:\n{output.stdout[-1500:]}{output.stderr[-1500:]}")
    (kalman, kalman_value), (particle, particle_value) = (map(float, result) for result in results)
    ours = reference_likelihood()
    detail = f"{1e3 * kalman:.1f} ms; log-likelihood {kalman_value:.4f}, ours {ours():.4f}"
    yield Row("Dynare: steady state, solution and Kalman", kalman / seconds(ours, 2000), "x ours", detail=detail)
    detail = f"{particle:.0f} s; log-likelihood {particle_value:.1f}"
    yield Row("Dynare: bootstrap, 80,000 particles", particle / unit, "yardsticks", detail=detail)
