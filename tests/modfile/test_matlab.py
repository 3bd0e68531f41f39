import contextlib
import math
import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import raydsge
from raydsge import UserError
from raydsge.model.dsge import build
from tests.support import AR1, dsge, model_of


@pytest.fixture
def load(tmp_path):
    def write_and_load(added, **beside):
        for name, text in beside.items():
            (tmp_path / f"{name}.m").write_text(text)
        (tmp_path / "m.mod").write_text(AR1 + added)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return raydsge.load_model(tmp_path / "m.mod")

    return write_and_load


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("x = 2^3^2", 64),
        ("if ~exist('x', 'var'), x = 2; end", 2),
        ("x = -2^-2 % no semicolon", -0.25),
        ("x = 1 + ... and\n 2;", 3),
        ("v = [1 -2, 3 - 1 (4)]; x = v(2) + numel(v) + v(end)", 6),
        ("A = [1 2\n 3 4]; b = A\\[5; 6]; x = b'*A(:, 1) + A(2) % it's 9.5 + 3", 12.5),
        ("A = eye(2); A(2, 3) = 5; A(:, 1) = [2 3]; x = sum(sum(A.^2)) + size(A, 2)", 42),
        ("v = 1:2:9; x = mean(v(v > 3)) + std([1 3])^2", 9),
        ("s.a.b = 2; s.c = 3; x = s.a.b*s.('c')", 6),
        ("x = 0; for i = 1:9, if i == 2, continue, elseif i > 4, break, end, x = x + i; end", 8),
        ("x = 1; while x < 100\n x = 3*x;\n end", 243),
        ("kind = 'b'; switch kind\n case 'a'\n x = 1;\n case {'b', 'c'}\n x = 2;\n otherwise\n x = 3;\n end", 2),
        ("f = @(z) z^2 - 2; x = fzero(f, [0 2]) + fsolve(@(z) exp(z) - 1, 1)", math.sqrt(2)),
        ("name = M_.param_names{1}; eval(['x = 10*' name ';'])", 7),
        ("verbatim;\n x = norminv(normcdf(0.3)) + round(2.5);\nend;", 3.3),
        ("x = get_param_by_name('rho') + M_.params(2) + M_.Sigma_e(1, 1)", 1.95),
    ],
)
def test_matlab_feeds_parameters(code, expected):
    assert dsge(f"{AR1}{code}\nmu = x;").description.calibration["mu"] == pytest.approx(expected)


def test_only_dynares_own_ways_set_a_parameter():
    model = dsge(AR1 + "set_param_value('rho', mu/4)\nM_.params(2) = 3;\nx = 1; rho = 0.9;\nM_.Sigma_e(1, 1) = 4;")
    assert model.calibration[:3].tolist() == [0.25, 3, 2]
    assert "line 9: this line is MATLAB" in model.description.notes[0]


def test_control_flow_decides_which_of_dynares_commands_run():
    text = "on = 0\nif on\n stoch_simul;\nend\nfor r = [0.2 0.4]\n rho = r;\n stoch_simul;\nend"
    assert dsge(AR1 + text).description.calibration["rho"] == 0.2


def test_load_travels_with_the_model_and_changes_its_hash(load, tmp_path):
    text = "load values\nrho = r(2);\np = load('values.mat');\nmu = p.s.level;"
    savemat(tmp_path / "values.mat", {"r": [0.1, 0.2], "s": {"level": 4}})
    first = load(text)._model
    savemat(tmp_path / "values.mat", {"r": [0.1, 0.3], "s": {"level": 4}}, do_compression=True)
    assert load(text).calibration[["rho", "mu"]].tolist() == [0.3, 4]
    assert load(text)._model.digest != first.digest
    (tmp_path / "values.mat").unlink()
    build.cache_clear()
    assert pickle.loads(pickle.dumps(first)).calibration[0] == 0.2


def test_reporting_code_is_skipped_with_one_note():
    model = dsge(
        AR1 + "figure; plot(1:3, 'r;')\nt = datestr(now);\nfprintf('%d;\\n', 3)\nstoch_simul;\nplot(y_e')\nend"
    )
    assert len(model.description.notes) == 1
    assert model.calibration[:2].tolist() == [0.7, 1]


@pytest.mark.parametrize(
    ("added", "line", "supplied"),
    [
        ("x = my_calibration(2);\nrho = x/2;", 7, ["rho"]),
        ("\nrho = gaminv(0.5, 1, 2);", 8, ["rho"]),
        ("load absent\nrho = r;", 7, ["rho"]),
        ("x = 0.1;\n[x, z] = deal(0.2, 0.3);\nrho = x;", 8, ["rho"]),
        ("x = 0.1;\nif exist('f')\n x = 0.2;\nend\nrho = x;", 8, ["rho"]),
        ("x = 0.1;\nwhile true\n x = x/2;\nend\nrho = x;", 8, ["rho"]),
        ("x = zeros(1e5);\nrho = x(1);", 7, ["rho"]),
        ("set_param_value('rho', rand)", 7, ["rho"]),
        ("M_.params(1) = sqrt(-1);", 7, ["rho"]),
        ("s = f(1);\nshocks; var e; stderr s; end;", 7, ["stderr_e"]),
        ("x = 0.1;\nif (x > 0) x = 0.2; end\nrho = x;", 8, ["rho", "mu", "stderr_e"]),
        ("my_script", 7, ["rho", "mu", "stderr_e"]),
        ("eval(f(1));", 7, ["rho", "mu", "stderr_e"]),
        ("x = sets(1);", 7, ["rho", "mu", "stderr_e"]),
    ],
)
def test_a_value_that_skipped_code_could_change_must_be_supplied(load, added, line, supplied):
    model = load(added, sets="function x = sets(y)\nset_param_value('rho', y)")
    with pytest.raises(UserError, match=f"(?s)m.mod, line {line}: .*of {', '.join(supplied)} is not known"):
        model.solve()
    assert model.solve(params=dict.fromkeys(supplied, 0.5)).irf("e", 2)["y"][0] == 0.5


def test_a_script_before_the_calibration_changes_nothing_that_counts(load):
    assert load("setup\nrho = 0.2; mu = 2;\nshocks; var e = 4; end;").solve().irf("e", 2)["y"].tolist() == [2, 0.4]


def test_users_text_reaches_nothing_outside(load, tmp_path):
    target = tmp_path / "made"
    model = load(f"x = system('touch {target}');\ny0 = __import__('os');\nsave('{target}')")
    assert model.solve().steady_state["y"] == pytest.approx(1)
    assert not list(tmp_path.glob("made*"))


def test_a_steady_state_file_is_searched_for_the_parameters_that_it_sets(load, tmp_path):
    head = "function [ys, params, check] = m_steadystate(ys, exo, M_, options_)\nrho = M_.params(1);\n"
    back = "params = NaN(2, 1);\nfor i = 1:2\n eval(['params(' num2str(i) ') = ' M_.param_names{i} ';'])\nend"
    assert load("", m_steadystate=head + back).solve().steady_state["y"] == pytest.approx(1)
    with pytest.warns(UserWarning, match="m_steadystate.m is not run"):
        raydsge.load_model(tmp_path / "m.mod")
    for sets in ("mu = 2*rho;\n" + back, "M_.params(2) = 3;", "set_param_value('mu', 3);"):
        model = load("", m_steadystate=head + sets)
        with pytest.raises(UserError, match=r"(?s)m_steadystate.m, line 3.*of mu is not known"):
            model.solve()
        assert model.solve(params={"mu": 3}).steady_state["y"] == pytest.approx(3)


def test_later_lines_see_what_steady_has_set():
    text = AR1 + "steady_state_model; mu = 4*rho; y = mu; end;\nsteady;\nshocks; var e; stderr mu + y; end;"
    assert model_of(text).calibration["stderr_e"] == pytest.approx(5.6)


PIECES = [
    "x",
    "=",
    "rho",
    "mu",
    "M_",
    ".params",
    ".Sigma_e",
    "options_",
    "1",
    "0",
    "-1",
    "2.5",
    "1e308",
    "(",
    ")",
    "[",
    "]",
    "{",
    "}",
    "'",
    "'a'",
    ":",
    ";",
    ",",
    ".",
    "+",
    "*",
    "/",
    "\\",
    "^",
    ".^",
    "==",
    "~",
    "@(x)",
    "end",
]
PIECES += [
    "\n",
    " ",
    "if ",
    "for x = ",
    "while 0",
    "else ",
    "switch ",
    "case ",
    "eval(",
    "load ",
    "load(",
    "zeros(",
    "sum(",
]
PIECES += ["set_param_value(", "x = ", "x(", "x = [1 2; 3 4];", "\nmu = x;", "verbatim;", "stoch_simul;", "estimation("]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(PIECES), max_size=14).map("".join))
def test_any_matlab_gives_a_result_or_a_user_error(code):
    with contextlib.suppress(UserError):
        assert np.isfinite(model_of(AR1 + code).solve().steady_state).all()
