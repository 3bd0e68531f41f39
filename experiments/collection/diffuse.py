"""The likelihood of a model with unit roots against that of Dynare's two diffuse filters, `kalman_algo=3` and `4`.

A diffuse likelihood has an arbitrary constant. A presample removes it, since both then give the density of the later
periods given the first ones. If neither of Dynare's agrees, the dense density of Dynare's own solution decides.
If it differs from ours too, that of our solution shows whether the filter or the solution is the cause.
"""

import math
from pathlib import Path

import numpy as np

from experiments.collection import dense, dynare, twins
from experiments.collection.samples import Sample
from experiments.collection.verdicts import TOLERANCE, Finding, Verdict

_PRESAMPLE = 20
_SCRIPT = f"""
load('given.mat'); oo_.steady_state = dr.ys; deviations = sqrt(diag(covariance)); shock = find(deviations, 1);
M_.Sigma_e = covariance; M_.sigma_e_is_diagonal = isdiag(covariance);
scales = deviations + (deviations == 0); M_.Correlation_matrix = covariance./(scales*scales') + diag(deviations == 0);
estimated = struct('var_exo', [shock, deviations(shock), -Inf, Inf, 0, NaN(1, 5)], 'var_endo', zeros(0, 10), ...
                   'corrx', zeros(0, 11), 'corrn', zeros(0, 11), 'param_vals', zeros(0, 10));
options_.diffuse_filter = 1; options_.lik_init = 3; options_.presample = {_PRESAMPLE};
options_.prefilter = 0; options_.logdata = 0; options_.first_obs = 1; options_.nobs = NaN; options_.mh_replic = 0;
options_.mode_file = ''; options_.load_mh_file = 0; options_.trend_coeffs = {{}}; options_.datafile = 'sample.mat';
for k = 1:numel(samples)
  names = strsplit(samples{{k}}.names); [~, ids] = ismember(names, M_.endo_names); series = struct();
  for j = 1:numel(names), series.(names{{j}}) = samples{{k}}.gaps(:, j) + dr.ys(ids(j)); end
  save('-v6', 'sample.mat', '-struct', 'series');
  options_.varobs = names; options_.varobs_id = ids; M_.H = diag(samples{{k}}.errors.^2);
  rows = [M_.nstatic + (1:M_.nspred), dr.inv_order_var(ids)(:)'];
  samples{{k}}.gain = dr.ghx(rows, :); samples{{k}}.impact = dr.ghu(rows, :); samples{{k}}.values = [NaN, NaN];
  try
    [data, about, x, ~, M, options, oo, lines, bayes, bounds] = ...
      dynare_estimation_init(names', M_.fname, [], M_, options_, oo_, estimated, []);
    for algorithm = 3:4
      options.kalman_algo = algorithm;
      samples{{k}}.values(algorithm - 2) = -dsge_likelihood(x, data, about, options, M, lines, bayes, bounds, oo);
    end
  catch failure
    samples{{k}}.failure = failure.message;
  end
end
save('-v6', 'answer.mat', 'samples');
"""


def compare(file: Path, samples: list[Sample], seed: int, cache: Path | None) -> list[Finding]:
    linears = [sample.likelihood().linear(sample.values) for sample in samples]
    given, root = np.empty(len(samples), dtype=object), linears[0].rule.shock_root
    for k, (sample, linear) in enumerate(zip(samples, linears, strict=True)):
        kept = _has_data(sample)
        names = " ".join(np.array(sample.model.observables)[kept])
        given[k] = {"names": names, "gaps": linear.gaps[:, kept], "errors": sample.errors[kept]}
    key = repr([seed, *(sample.label for sample in samples)])
    theirs = dynare.ask(file, 1, _SCRIPT, cache, {"samples": given, "covariance": root @ root.T}, key)
    if theirs is None:
        return [Finding(Verdict.UNSOLVED)] * len(samples)
    return [_judge(sample, answer) for sample, answer in zip(samples, theirs["samples"], strict=True)]


def _has_data(sample: Sample) -> np.ndarray:
    return ~np.isnan(sample.data).all(axis=0)


def _judge(sample: Sample, answer: dict) -> Finding:
    """The data are those in the answer, since a stored one may stem from a solution that was rounded differently."""
    rule, kept = sample.likelihood().linear(sample.values).rule, _has_data(sample)
    gaps, errors = np.reshape(answer["gaps"], (len(sample.data), -1)), np.ravel(answer["errors"])
    sample = sample._replace(data=sample.data.copy(), values=sample.values.copy())
    sample.data[:, kept], sample.errors[kept] = gaps + rule.steady[sample.model.observed[kept]], errors
    ours = sample.likelihood(_PRESAMPLE)(sample.values, np.random.default_rng(0)).log_likelihood
    gap = float(np.min([abs(ours - value) if math.isfinite(ours + value) else math.inf for value in answer["values"]]))
    if gap <= TOLERANCE:
        return Finding(Verdict.AGREES, gap)
    impact = np.reshape(answer["impact"], (-1, len(rule.shock_root)))
    gain = np.reshape(answer["gain"], (len(impact), -1))
    third = dense.log_likelihood(gain, impact @ rule.shock_root, errors, gaps, _PRESAMPLE)
    theirs = "{:.6f} or {:.6f}".format(*answer["values"])
    detail = f"ours {ours:.6f}, Dynare {theirs}, dense {third:.6f} {answer.get('failure', '')}"
    if abs(ours - third) <= TOLERANCE:
        return Finding(Verdict.DYNARE_OFF, gap, detail.strip())
    own = twins.by_dense(sample, _PRESAMPLE)
    verdict = Verdict.OTHER_SOLUTION if abs(ours - own) <= TOLERANCE else Verdict.DIFFERS
    return Finding(verdict, gap, f"{detail.strip()}, dense of our solution {own:.6f}")
