"""The options of the `estimation` command: those that are followed, those without a bearing, and the rest."""

import re
from contextlib import suppress
from typing import Any

from raydsge.matlab.functions import scalar
from raydsge.matlab.script import Unknown
from raydsge.modfile.commands import Command
from raydsge.modfile.description import Description

_TEXTS = ("datafile", "xls_sheet", "xls_range")
_FLAGS = ("prefilter", "loglinear", "logdata", "diffuse_filter")
_COUNTS = {"first_obs": (1, 10**9), "nobs": (1, 10**9), "presample": (0, 10**9), "lik_init": (1, 3), "order": (1, 2)}
# These choose among algorithms with the same target, tune them, or ask for output.
_NO_BEARING = re.compile(
    r"mode_(file|compute|check\w*)|mh_\w+|mcmc_jumping_covariance|optim|silent_optimizer|huge_number|analytic_\w+|"
    r"load_(mh_file|results_after_load_mh)|posterior_(sampling_method|sampler_options|max_subsample_draws|nograph)|"
    r"posterior_graph|sub_draws|no_posterior_kernel_density|use_penalized_objective_for_hessian|cova_compute|"
    r"use_tarb|tarb_\w+|proposal_(distribution|approximation)|student_degrees_of_freedom|dirname|plot_priors|tex|"
    r"no(graph|display|print|diagnostic|moments|corr|functions|decomposition)|graph(_format)?|print|ar|irf\w*|"
    r"bayesian_irf|relative_irf|moments_varendo|contemporaneous_correlation|conditional_variance_decomposition|"
    r"smoother(_redux)?|smoothed_state_uncertainty|filter(ed_vars|_step_ahead|_covariance|_decomposition|_algorithm)|"
    r"updated_covariance|forecast|conf_sig|selected_variables_only|consider_\w+|geweke_interval|taper_steps|raftery_\w+|"
    r"kalman_(algo|tol)|diffuse_kalman_tol|(no)?constant|fast_kalman_filter|use_univariate_\w+|keep_kalman_algo_\w+|"
    r"rescale_prediction_error_covariance|solve_(algo|tol[fx])|maxit|qz_zero_threshold|aim_solver|k_order_solver|"
    r"(lyapunov|sylvester|dr|resampling)(_\w+)?|schur_vec_tol|number_of_particles|particle_filter_options|pruning|"
    r"distribution_approximation|cpf_weights|nk"
)
# These are followed only at Dynare's default value.
_DEFAULTS = {
    "prior_trunc": 1e-10,
    "lik_algo": 1,
    "harvey_scale_factor": 10,
    "nonlinear_filter_initialization": 1,
    "endogenous_prior": 0,
}


def carry(command: Command, variables: dict[str, Any], doubt: Unknown | None) -> None:
    """Keep in `options_` those of a command's options that Dynare leaves there for later commands."""
    if command.keyword == "stoch_simul" and isinstance(variables["options_"], dict):
        kept = {name: doubt or _number(text or "1") for name, text in command.options().items() if name == "loglinear"}
        variables["options_"] = variables["options_"] | kept


def read_options(model: Description, command: Command, preset: Any) -> None:
    """`preset` is the file's `options_`, whose fields the command's own options override."""
    estimation, place, written = model.estimation, model.source.place(command.offset), command.options()
    options: dict[str, str] = {}
    for name, value in preset.items() if isinstance(preset, dict) else ():
        if name.lower() in (*_TEXTS, *_FLAGS, *_COUNTS, *_DEFAULTS):
            options[name.lower()] = value if isinstance(value, str) else "?"
            with suppress(Unknown, TypeError):
                options[name.lower()] = f"{scalar(value):g}"
    estimation.place = place
    for name, text in (options | dict(written)).items():
        number = _number(text or "1")
        if name in _TEXTS:
            estimation.options[name] = text
        elif name in _FLAGS and number in (0, 1):
            estimation.options[name] = bool(number)
        elif name in _COUNTS and number % 1 == 0 and _COUNTS[name][0] <= number <= _COUNTS[name][1]:
            estimation.options[name] = int(number)
        elif name in _COUNTS:
            estimation.unusable[name] = text
        elif name == "qz_criterium" and abs(number - 1) <= 1.01e-6:
            continue
        elif not _NO_BEARING.fullmatch(name) and number != _DEFAULTS.get(name):
            shown = f"{name}={text}" if text else name
            estimation.refusals.append(
                f"{place}: the option {shown[:80]} could change the posterior, and is not supported. Remove it."
            )
    if estimation.options.pop("diffuse_filter", False):
        estimation.options["lik_init"] = 3
        model.check_steady_state = False  # A drift leaves no steady state.


def _number(text: str) -> float:
    try:
        return float({"true": "1", "false": "0"}.get(text.lower(), text))
    except ValueError:
        return float("nan")
