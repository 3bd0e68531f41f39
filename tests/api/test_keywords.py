import inspect
import re
import warnings

import pandas as pd
import pytest

import raydsge
from raydsge.api.likelihood import LogLikelihood
from raydsge.api.model import Model
from raydsge.api.prior import LogPrior
from raydsge.api.run import Run
from raydsge.api.solution import Solution
from raydsge.keywords import named
from tests.support import AR1, model_of

DATA = pd.DataFrame({"y": [1.0, 1.4, 0.7]})


@pytest.mark.parametrize(
    ("call", "nearest"),
    [
        (lambda model: raydsge.load_model("hansen", define={}), "defines"),
        (lambda model: raydsge.load_run("out", trackinguri="x"), "tracking_uri"),
        (lambda model: model.solve(oder=2), "order"),
        (lambda model: model.solve().irf(shok="e"), "shock"),
        (lambda model: model.solve().simulate(burnin=3), "burn_in"),
        (lambda model: model.likelihood(DATA, measurement_error=0.1), "measurement_error_share"),
        (lambda model: model.likelihood(DATA)(parms={}), "params"),
        (lambda model: model.decompose(DATA, Groups={}), "groups"),
    ],
)
def test_a_misspelt_keyword_gets_the_nearest_name(call, nearest):
    with pytest.raises(raydsge.UserError, match=f"has no keyword .* Did you mean '{nearest}'") as caught:
        call(model_of(AR1))
    assert isinstance(caught.value, TypeError)


def test_a_keyword_that_is_like_none_gets_the_choices():
    with pytest.raises(TypeError, match=r"Model.solve\(\) has no keyword 'xyz'. The choices are: order, params\."):
        model_of(AR1).solve(xyz=1)
    with pytest.raises(TypeError, match="It takes none"):
        model_of(AR1).solve().decision_rule(xyz=1)


def test_the_signature_the_help_and_other_errors_stay():
    def plain(a: int, *, b: str = "x") -> int:
        """Help."""
        return a + b

    assert inspect.signature(named(plain)) == inspect.signature(plain)
    assert named(plain).__doc__ == "Help."
    with pytest.raises(TypeError, match="unsupported operand"):
        named(plain)(1, b="y")
    assert list(inspect.signature(model_of(AR1).likelihood(DATA)).parameters) == ["params", "seed"]


def test_a_stacklevel_means_what_it_would_without_the_decorator():
    with pytest.warns(UserWarning) as caught:
        named(lambda: warnings.warn("here", stacklevel=2))()
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "call",
    [
        lambda model: model.solve(params={"idle": 2}),
        lambda model: model.smooth(DATA, {"idle": 2}),
        lambda model: model.decompose(DATA, params={"idle": 2}),
        lambda model: model.likelihood(DATA)({"idle": 2}),
        lambda model: raydsge.load_model(AR1 + "disp(1)"),
    ],
)
def test_a_warning_points_at_the_users_line(call):
    with pytest.warns(UserWarning) as caught:
        call(model_of(AR1 + "parameters idle; idle = 1;"))
    assert [warning.filename for warning in caught] == [__file__]


def public_functions():
    classes = (Model, Solution, LogLikelihood, LogPrior, Run)
    members = [member for owner in classes for member in inspect.getmembers(owner, inspect.isfunction)]
    return [raydsge.load_model, raydsge.load_run] + [f for name, f in members if name[0] != "_" or name == "__call__"]


@pytest.mark.parametrize("function", public_functions(), ids=lambda function: function.__qualname__)
def test_every_public_keyword_is_typed_and_documented(function):
    labels = re.findall(r"^([\w, ]+): ", inspect.getdoc(function), re.MULTILINE)
    for name, parameter in inspect.signature(function).parameters.items():
        if name != "self":
            assert parameter.annotation is not parameter.empty
            assert name in ", ".join(labels).split(", ")
    assert hasattr(function, "__wrapped__") or hasattr(function, "__signature__"), "It lacks @named."
