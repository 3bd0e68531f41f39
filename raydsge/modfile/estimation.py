"""The options of the `estimation` command: those that are followed, those without a bearing, and the rest.

The reasons refer to Dynare 5.3.
"""

import re
from pathlib import PurePath
from typing import Any

from raydsge.errors import listing
from raydsge.modfile.carried import NOT_KNOWN, fields, number
from raydsge.modfile.commands import Command
from raydsge.modfile.data_command import data_options
from raydsge.modfile.description import Description, Routine

_TEXTS = ("datafile", "xls_sheet", "xls_range")
_FLAGS = ("prefilter", "loglinear", "logdata", "diffuse_filter")
_COUNTS = {"first_obs": (1, 10**9), "nobs": (1, 10**9), "presample": (0, 10**9), "lik_init": (1, 3), "order": (1, 2)}
_NO_BEARING = re.compile(
    # The search for the mode and the sampler only call the log posterior. A stored chain is where it starts.
    r"mode_(compute|check\w*)|mh_\w+|mcmc_jumping_covariance|optim|silent_optimizer|huge_number|analytic_\w+|"
    r"load_(mh_file|results_after_load_mh)|posterior_(sampling_method|sampler_options)|cova_compute|use_tarb|tarb_\w+|"
    r"use_penalized_objective_for_hessian|proposal_distribution|student_degrees_of_freedom|"
    # These are read once the draws are made, for tables, figures, forecasts and the smoother.
    r"posterior_(max_subsample_draws|nograph|graph)|sub_draws|no_posterior_kernel_density|dirname|plot_priors|tex|"
    r"no(graph|display|print|diagnostic|moments|corr|functions|decomposition)|graph(_format)?|print|ar|irf\w*|"
    r"bayesian_irf|relative_irf|moments_varendo|contemporaneous_correlation|conditional_variance_decomposition|"
    r"smoother(_redux)?|smoothed_state_uncertainty|filter(ed_vars|_step_ahead|_covariance|_decomposition)|nk|"
    r"updated_covariance|forecast|conf_sig|selected_variables_only|consider_\w+|geweke_interval|taper_steps|"
    r"raftery_\w+|schur_vec_tol|"
    # The estimation resets this pair before it evaluates anything: the steady state is always the data's mean.
    r"(no)?constant|"
    # The same prediction errors by other arithmetic. They differ only where the data have no density.
    r"use_univariate_\w+|keep_kalman_algo_\w+|rescale_prediction_error_covariance|"
    # Other solvers for the same steady state, the same unique stable rule and the same covariance.
    r"solve_(algo|tol[fx])|maxit|aim_solver|k_order_solver|(lyapunov|sylvester)(_\w+)?|dr_\w+|"
    # A particle filter's noise, and the settings of the Gaussian filters, which are refused themselves. The
    # second-order model is always the pruned one here, and the manual says so.
    r"pruning|number_of_particles|resampling(_\w+)?|particle_filter_options|"
    r"(proposal|distribution)_approximation|cpf_weights"
)
# Beyond these defaults, Dynare drops small prediction errors, ends the diffuse phase early or rejects more draws.
_TOLERANCES = {"kalman_tol": 1e-10, "diffuse_kalman_tol": 1e-6, "riccati_tol": 1e-6, "qz_zero_threshold": 1e-6}
# These are followed only at Dynare's default value.
_DEFAULTS = {
    "lik_algo": 1,
    "harvey_scale_factor": 10,
    "nonlinear_filter_initialization": 1,
    "particle.initialization": 1,
    "endogenous_prior": 0,
    "dsge_var": 0,
    "heteroskedastic_filter": 0,
}
_CARRIED = {*_TEXTS, *_FLAGS, *_COUNTS, *_TOLERANCES, *_DEFAULTS, "kalman_algo", "qz_criterium", "prior_trunc"}
_CARRIED.remove("order")  # An estimation that does not name it sets it back to 1.
_UNBIASED_FILTERS = ("sis", "apf", "cpf")  # The others replace the likelihood by a Gaussian approximation.


def read_options(model: Description, command: Command, preset: Any) -> None:
    """`preset` is the file's `options_`, whose fields the command's own options override."""
    estimation, earlier = model.estimation, fields(preset)
    estimation.place = model.source.place(command.offset)
    if not isinstance(preset, dict):
        model.notes.append(f"{estimation.place}: options_ is not known here, so only this command's options count.")
    written = command.options() if command.keyword == "estimation" else {}
    carried = {name: text for name, text in earlier.items() if name in _CARRIED and command.keyword == "estimation"}
    options = _with_data(model, carried | written, data_options(model.source, earlier))
    for name, text in options.items():
        if not _take(model, name, text, options):
            shown = (f"{name}={text}" if text else name)[:80] + ("" if name in written else ", from an earlier line,")
            _refuse(model, f"the option {shown} could change the posterior")
    _choose_start(model, number(options.get("kalman_algo", "0")))
    model.check_steady_state &= earlier.get("steadystate.nocheck") != "1"
    if "dsge_prior_weight" in model.parameters:
        _refuse(model, "the parameter dsge_prior_weight asks for a DSGE-VAR")
    if (restrictions := f"{PurePath(model.source.name).stem}_prior_restrictions") in model.source.scripts:
        _refuse(model, f"{restrictions}.m would change the posterior")


def _take(model: Description, name: str, text: str, options: dict[str, str]) -> bool:
    """Whether the option is followed, left to a setting or without a bearing."""
    estimation, value = model.estimation, number(text or "1")
    if name in _TEXTS and text != NOT_KNOWN:
        estimation.options[name] = text
    elif name in _FLAGS and value in (0, 1):
        estimation.options[name] = bool(value)
    elif name in _COUNTS and value % 1 == 0 and _COUNTS[name][0] <= value <= _COUNTS[name][1]:
        estimation.options[name] = int(value)
    elif name in _COUNTS or name in _TEXTS:
        estimation.unusable[name] = text
    elif name == "mode_file":
        estimation.mode_file = text
    elif name == "prior_trunc" and 0 <= value < 0.5:
        estimation.prior_trunc = value
    elif name in (*_TOLERANCES, "dr", "fast_kalman_filter"):
        if flaw := _inexact(name, text, options):
            shown = f"{name}={text[:40]}" if text else name
            model.notes.append(f"{estimation.place}: {shown} is not applied, and Dynare's results may differ: {flaw}.")
    elif name == "qz_criterium":
        return abs(value - 1) <= 1.01e-6
    elif name == "kalman_algo":
        return value in range(5)
    elif name == "filter_algorithm":
        return text.lower() in _UNBIASED_FILTERS or options.get("order", "1") == "1"
    else:
        return bool(_NO_BEARING.fullmatch(name)) or value == _DEFAULTS.get(name)
    return True


def _inexact(name: str, text: str, options: dict[str, str]) -> str | None:
    """How a shortcut can take Dynare away from the model's likelihood, which is the one computed here."""
    if name == "dr" and text.lower() != "default":
        return "with it, Dynare does not count the unstable roots, and can accept an indeterminate draw"
    if name == "fast_kalman_filter" and options.get("lik_init") == "2":
        return "its recursion holds only from the stationary start"
    if name in _TOLERANCES and not number(text) <= _TOLERANCES[name]:
        return "it is looser than Dynare's default"
    return None


def _with_data(model: Description, options: dict[str, str], data: dict[str, str]) -> dict[str, str]:
    """The `data` command chooses the file and the sample."""
    if not data:
        return options
    if "datafile" in options:
        if data["datafile"] == NOT_KNOWN:
            return options
        _refuse(model, "the option datafile names the data again after the data command")
    if passed := [name for name in ("first_obs", "nobs") if name in options]:
        said = f"as in Dynare, {listing(passed)} is ignored, since the data command chooses the sample. Give it there."
        model.notes.append(Routine(f"{model.estimation.place}: {said}"))
    if model.trends and data.get("first_obs", "1") != options.get("first_obs", "1"):
        # Dynare then starts the trends at the estimation's first_obs, whichever row the sample starts at.
        _refuse(model, "first_obs shifts observation_trends differently under the data command")
    return {name: text for name, text in options.items() if name not in passed} | data


def _choose_start(model: Description, kalman_algo: float) -> None:
    """`diffuse_filter`, and the algorithms 3 and 4, ask for the diffuse start."""
    estimation = model.estimation
    diffuse = estimation.options.pop("diffuse_filter", False)
    model.check_steady_state &= not diffuse  # A drift leaves no steady state.
    if diffuse or kalman_algo > 2:
        if estimation.options.get("lik_init") == 2:
            estimation.unusable["lik_init"] = (
                f"2 with {'diffuse_filter' if diffuse else f'kalman_algo={kalman_algo:g}'}"
            )
        estimation.options["lik_init"] = 3


def _refuse(model: Description, reason: str) -> None:
    model.estimation.refusals.append(f"{model.estimation.place}: {reason}, and is not supported. Remove it.")
