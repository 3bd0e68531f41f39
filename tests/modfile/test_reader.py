import contextlib
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import raydsge
from raydsge import UserError
from tests.support import AR1, REFERENCE, dsge, model_of


def value_of(expression):
    return dsge(f"parameters a; a = {expression}; {AR1}").description.calibration["a"]


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("-2^2", -4),
        ("2^-1*4", 2),
        ("2^-1^2", 0.5),
        ("8/4/2", 1),
        ("1 - 2 - 3", -4),
        ("2*-3", -6),
        ("1d1 + .5 + 1.", 11.5),
        ("LN(exp(2)) + max(1, 2) + abs(-1)", 5),
        ("normcdf(0) + normpdf(1, 1, 2)", 0.5 + 1 / math.sqrt(8 * math.pi)),
        ("(1 < 2) + (2 == 3)", 1),
        ("1 /* ; */ + // ;\n % ;\n 1", 2),
        ("+".join(["1"] * 3000), 3000),
    ],
    ids=lambda value: str(value)[:20],
)
def test_arithmetic(expression, expected):
    assert value_of(expression) == pytest.approx(expected)


TREES = st.recursive(
    st.integers(1, 9).map(str),
    lambda parts: (
        st.tuples(parts, st.sampled_from("+-*"), parts).map(" ".join)
        | parts.map("({})".format)
        | parts.map("-{}".format)
    ),
)


@given(TREES)
def test_precedence_is_pythons(expression):
    assert value_of(expression) == eval(expression)


def test_assignments_run_once_and_locals_follow_their_parameters():
    model = model_of("""
        VAR y $y_t$ (long_name='output; 100%'), lambda; varexo e; parameters r c;
        half = 0.5; r = 2*half; c = 2*r;
        Model(linear); # d = 2*r; y = c + e; [name="no sign"] lambda - d; END;
    """)
    assert model.solve(params={"r": 5}).steady_state.to_dict() == {"y": 2, "lambda": 10}


def test_a_file_means_its_state_at_the_first_solve(tmp_path):
    file = tmp_path / "later.mod"
    file.write_text(AR1 + "stoch_simul(order=1) y;\nrho = 0.1;\nstoch_simul;")
    with pytest.warns(UserWarning, match="line 8: a file means its state at its first"):
        assert raydsge.load_model(file).calibration["rho"] == 0.7


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings_and_line_endings(tmp_path, encoding):
    file = tmp_path / "saved.mod"
    file.write_bytes(("// Modèle\n" + AR1).replace("\n", "\r\n").encode(encoding))
    assert raydsge.load_model(file).solve().steady_state["y"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("+ e;", "+ * e;", "line 4: syntax error: unexpected '\\*'"),
        ("mu = 1;", "mu = (1;", "line 3: syntax error: the statement ends too early"),
        ("mu = 1;", "mu = 1\nrho = 1;", "line 4: .*';' missing"),
        ("mu = 1;", "mu = 2^3^2;", "ambiguous"),
        ("mu = 1;", "mu = log(-1);", "line 3: mu evaluates to nan"),
        ("mu = 1;", "mu = __import__(1);", "'__import__' has no value"),
        ("rho*", "rhoo*", "line 4: 'rhoo' is not declared.*Did you mean 'rho'"),
        ("y(-1)", "y(-0.5)", "lead or lag"),
        ("y(-1)", "exp(y, 1)", "exp takes 1"),
        ("var y;", "var y z;", "line 4: the model has 1 equations for 2 variables"),
        ("var y;", "var y", "';' is missing"),
        ("varexo e;", "varexo e y;", "already declared"),
        ("+ e; end;", "+ e;", "syntax error|not closed"),
        ("varobs y;", "varobs z;", "line 5: 'z' is not a declared variable"),
        ("varobs y;", "", "measurement error is given for y"),
        ("varobs y;", "ramsey_model;", "'ramsey_model' asks for optimal policy"),
        ("varobs y;", "varobs y; @#define a = 1", "starts no statement"),
        ("varobs y;", "/* varobs y;", "never closed"),
        ("var e; stderr 0.5;", "var e; periods 1; values 1;", "deterministic"),
        ("var e; stderr 0.5;", "var e = -1;", "cannot be negative"),
        ("var e; stderr 0.5;", "corr e, y = 0.5;", "two different shocks"),
        ("varobs y;", "varobs y; estimated_params; e, 1; end;", "write 'stderr e'"),
        ("varobs y;", "varobs y; estimated_params; rho, beta_pdf, 0.5; end;", "wrong number of fields"),
        ("varobs y;", "varobs y; estimated_params; rho, bet_pdf, 0.5, 0.1; end;", "Did you mean 'beta_pdf'"),
        ("varobs y;", "varobs y; estimated_params; rho, 1; rho, 1; end;", "listed twice"),
        ("mu = 1;", f"mu = {'exp(' * 2000}1{')' * 2000};", "nested too deeply"),
    ],
    ids=lambda value: value[:25],
)
def test_mistakes_name_the_file_and_the_place(old, new, message):
    with pytest.raises(UserError, match=f"(?s)test.mod.*({message})"):
        dsge(AR1.replace(old, new, 1))


def test_unknown_model_and_missing_file():
    with pytest.raises(UserError, match="Did you mean 'hansen'"):
        raydsge.load_model("hanson")
    with pytest.raises(UserError, match=r"Cannot read the model file nowhere\.mod"):
        raydsge.load_model("nowhere.mod")


HANSEN = (REFERENCE / "hansen.mod").read_text()


@given(st.integers(300, len(HANSEN)), st.integers(0, 12), st.text("();=^#,[]'-+1ekxyz \n", max_size=4))
def test_a_damaged_file_gives_a_result_or_a_user_error(position, cut, insert):
    with contextlib.suppress(UserError):
        model = model_of(HANSEN[:position] + insert + HANSEN[position + cut :])
        assert model.solve(order=2).steady_state.notna().all()
