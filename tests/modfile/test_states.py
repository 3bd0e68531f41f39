"""A file's state at its first stoch_simul, and at its first estimation."""

import contextlib
import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from raydsge import UserError
from raydsge.model.loading import at_estimation, load, logarithmic
from tests.support import AR1, dsge

PRIOR = "estimated_params; mu, normal_pdf, 1, 1; end;\n"
ESTIMATION = PRIOR + "estimation(datafile=obs);\n"


def value(model, name):
    model.require_values(model.calibration)
    return model.calibration[model.parameters.position(name)]


def between(lines):
    return dsge(f"{AR1}stoch_simul(order=1);\n{lines}\n{ESTIMATION}rho = 0.01;")


@pytest.mark.parametrize(
    ("lines", "name", "expected"),
    [
        ("rho = 0.9;", "rho", 0.9),
        ("half = 0.5;\nrho = rho*half;", "rho", 0.35),
        ("set_param_value('rho', 0.2);", "rho", 0.2),
        ("M_.params(1) = 0.3;", "rho", 0.3),
        ("for r = [0.1 0.2 0.4]\nset_param_value('rho', r);\nstoch_simul;\nv = oo_.var;\nend", "rho", 0.4),
        ("datatomfile('d', {});\nsend_irfs_to_workspace;\nrho = 0.2*mu;", "rho", 0.2),
        ("rho = 0.2;\n[info, oo_, options_, M_] = stoch_simul(M_, options_, oo_, {});", "rho", 0.2),
        ("verbatim;\nfor r = 1:3\nset_param_value('rho', r/10);\nsteady;\nend\nend;", "rho", 0.3),
        ("if 0\nrho = 0.1;\nelse\nrho = 0.2;\nend", "rho", 0.2),
        ("rho = oo_.var(1);\nrho = 0.6;", "rho", 0.6),
        ("shocks; var e; stderr 2; end;", "stderr_e", 2),
        ("shocks(overwrite); var e; stderr 2; end;", "stderr_y", 0),
        ("M_.Sigma_e(1, 1) = 9;", "stderr_e", 3),
        ("shocks; var e; periods 1; values 1; end; simul(periods=9);\nrho = 0.2;", "rho", 0.2),
        ("parameters late; late = 0.25; rho = late;", "rho", 0.25),
    ],
)
def test_data_meet_the_state_at_estimation_and_solve_keeps_the_first(lines, name, expected):
    model = between(lines)
    assert value(at_estimation(model), name) == pytest.approx(expected)
    assert value(model, name) == value(dsge(AR1), name)
    assert at_estimation(model).description.estimation == model.description.estimation
    assert not model.description.estimation.unread + model.description.estimation.refusals


@pytest.mark.parametrize("lines", ["", "x = oo_.var;\nplot(y_e);", "rho = 0.7; check; stoch_simul;", "extended_path;"])
def test_a_state_that_does_not_change_is_one_object(lines):
    model = between(lines)
    assert at_estimation(model) is model


def test_the_later_state_pickles_and_takes_logs_in_either_order():
    model = between("rho = 0.9;")
    later = at_estimation(model)
    assert later.digest == model.digest
    assert at_estimation(later) is later
    assert value(pickle.loads(pickle.dumps(later)), "rho") == 0.9
    assert logarithmic(later) is at_estimation(logarithmic(model))


@pytest.mark.parametrize(
    ("lines", "name"),
    [
        ("rho = oo_.var(1);", "rho"),
        ("rho = y_e(1);", "rho"),
        ("rho = 1 +;", "rho"),
        ("if oo_.var(1) > 1\nrho = 0.1;\nend", "rho"),
        ("if oo_.var(1) > 1\nshocks; var e = 1; end;\nend", "stderr_e"),
        ("shocks; var e = oo_.var(1); end;", "stderr_e"),
        ("osr_params rho; osr;", "rho"),
    ],
)
def test_a_later_value_that_is_not_known_stops_only_what_needs_it(lines, name):
    model = between(lines)
    assert value(model, "rho") == 0.7
    with pytest.raises(UserError, match=f"(?s)line \\d+.*value of {name} is not known"):
        value(at_estimation(model), "rho")


@pytest.mark.parametrize("lines", ["shocks; var e = -1; end;", "initval; z = 1; end;", "end", "var z;"])
def test_a_later_mistake_stops_no_solution(lines):
    model = between(lines)
    assert value(model, "rho") == 0.7
    assert "test.mod, line" in model.description.estimation.unread[0]


@pytest.mark.parametrize(
    ("lines", "expected", "skipped"),
    [
        (f"stoch_simul; rho = 0.9; {PRIOR}", 0.9, False),
        (f"stoch_simul; {PRIOR} rho = 0.9;", 0.9, False),
        (f"stoch_simul; {PRIOR} rho = 0.9; stoch_simul; rho = 0.1;", 0.9, True),
        (f"{PRIOR} stoch_simul; rho = 0.9;", 0.7, True),
        (f"{PRIOR} stoch_simul; rho = 0.9; calib_smoother(datafile=obs); rho = 0.1;", 0.9, True),
    ],
)
def test_without_estimation_the_state_is_that_of_the_next_use(lines, expected, skipped):
    model = dsge(AR1 + lines)
    assert value(at_estimation(model), "rho") == expected
    assert any("later statement(s) are skipped" in note for note in model.description.notes) == skipped


@pytest.mark.parametrize("first", ["", "stoch_simul;"])
def test_blocks_after_the_first_estimation_do_not_count(first):
    second = (
        "estimated_params; mu, normal_pdf, 7, 1; rho, 0.5; end; observation_trends; y (1); end; estimation(nobs=3);"
    )
    description = dsge(AR1 + first + ESTIMATION + second).description
    assert [(line.name, line.mean) for line in description.estimated] == [("mu", 1)]
    assert (description.trends, description.estimation.unread) == ({}, [])
    assert description.estimation.options == {"datafile": "obs"}


def test_the_estimation_that_runs_counts_or_else_the_one_that_is_switched_off():
    text = AR1 + "stoch_simul;\nif {}\n" + PRIOR + "estimation(nobs=1);\nend\nif {}\nestimation(nobs=2);\nend"
    for switches, nobs in (((1, 1), 1), ((0, 1), 2), ((0, 0), 1)):
        assert dsge(text.format(*switches)).description.estimation.options == {"nobs": nobs}


PIECES = [
    "rho",
    "mu",
    "y",
    "e",
    "x",
    "oo_.var",
    "options_",
    "M_.H",
    "M_.Sigma_e",
    "1",
    "=",
    "=",
    "(",
    ")",
    ";",
    ";",
    ",",
    "if",
    "for",
    "end",
    "end;",
    "return",
    "shocks;",
    "var",
    "stderr",
]
PIECES += [
    "\n",
    "\n",
    "initval;",
    "endval;",
    "model;",
    "parameters",
    "stoch_simul;",
    "simul;",
    "data(file=",
    "load",
    "error",
]


@settings(max_examples=60)
@given(st.lists(st.sampled_from(PIECES), max_size=12))
def test_nothing_after_stoch_simul_changes_or_stops_the_solution(pieces):
    model = between(" ".join(pieces) + "\n;")
    assert [value(model, name) for name in ("rho", "mu", "stderr_e")] == [0.7, 1, 0.5]
    with contextlib.suppress(UserError):
        assert at_estimation(model).description.estimation == model.description.estimation


def test_a_file_that_is_loaded_between_the_two(tmp_path):
    (tmp_path / "m.mod").write_text(f"{AR1}stoch_simul;\nload r.txt\nrho = r;\n{ESTIMATION}")
    digest = load(tmp_path / "m.mod").digest
    (tmp_path / "r.txt").write_text("0.25")
    model = load(tmp_path / "m.mod", estimating=True)
    assert value(model, "rho") == 0.25
    assert load(tmp_path / "m.mod").digest == digest != model.digest  # Only what uses data depends on that file.


def test_diffuse_filter_after_stoch_simul_skips_the_check_for_the_estimation():
    model = dsge(AR1 + "stoch_simul; estimation(diffuse_filter);")
    assert model.description.check_steady_state
    assert not at_estimation(model).description.check_steady_state
