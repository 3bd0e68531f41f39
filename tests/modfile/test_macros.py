import contextlib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import raydsge
from raydsge import UserError
from raydsge.modfile.macros import expand
from tests.studies.running import study
from tests.support import AR1, dsge


def expanded(text, **defines):
    return expand("test.mod", text, Path("nowhere"), defines).text


@pytest.mark.parametrize(
    ("expression", "text"),
    [
        ("1 + 2*3^2 - 7/2", "15.5"),
        ("-2^2", "-4"),
        ('"a" + "b"', "ab"),
        ("1:2:6", "[1, 3, 5]"),
        ("3:1", "[]"),
        ('["x", "y", "z"][2:3] - ["y"]', "[z]"),
        ('"word"[2]', "o"),
        ("[1, 2] | [2, 3] & [3]", "[1, 2, 3]"),
        ('[1, 2]*["a"]', "[(1, a), (2, a)]"),
        ("length([1, 2]^3)", "8"),
        ("[i^2 for i in 1:4 when mod(i, 2) == 0]", "[4, 16]"),
        ("[i in 1:4 when i > 2]", "[3, 4]"),
        ("2 in [1, 2] && !(1 >= 2 || false)", "true"),
        ("defined(nothing) || isempty([]) && sum(1:3) == 6", "true"),
        ('(string) 2 + "x"', "2x"),
        ('(real) "2.5" + 1', "3.5"),
    ],
)
def test_expressions(expression, text):
    assert expanded(f"@{{{expression}}}") == text


def test_directives():
    text = """@#define places = ["home", \\\\
                               "abroad"] // two
        @#define twice(x) = 2*x
        @# for (place, i) in places*(1:2) when i > 1
          @#if place == "home"
            y_@{place} = @{twice(i)};
          @#elseif !defined(closed)
            y_@{place} = 0; // not @{explained
          @#else
            never
          @#endif
        @# endfor"""
    assert expanded(text).split() == ["y_home", "=", "4;", "y_abroad", "=", "0;", "//", "not", "@{explained"]


def test_a_setting_overrides_the_files_definition_and_can_be_swept(tmp_path):
    file = tmp_path / "m.mod"
    file.write_text("@#define lags = 1\n" + AR1.replace("y(-1)", "y(-@{lags})"))
    assert raydsge.load_model(file, {"lags": 3}).solve().irf("e", 4)["y"].tolist() == pytest.approx([0.5, 0, 0, 0.35])
    solves = [study("experiment=solve", f"model.file={file}", f"model.defines.lags={n}") for n in (1, 2)]
    assert [len(each.model.graph.states) for each in solves] == [1, 2]
    assert solves[0].hashes != solves[1].hashes
    with pytest.raises(UserError, match="no macro variable 'lag'"):
        raydsge.load_model(file, {"lag": 3})


def test_an_error_in_an_include_names_that_file_and_its_line(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/values.inc").write_text("@#for i in 1:3\n\n@#endfor\nrho = * 0.5;\n")
    (tmp_path / "m.mod").write_text('@#includepath "parts"' + AR1 + '@#include "values.inc"')
    with pytest.raises(UserError, match=r"values.inc, line 4: syntax error"):
        raydsge.load_model(tmp_path / "m.mod")
    (tmp_path / "m.mod").write_text('@#include "m.mod"')
    with pytest.raises(UserError, match="includes itself"):
        raydsge.load_model(tmp_path / "m.mod")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n@#if 1\n", "line 2: this @#if is never closed"),
        ("@#endfor", "belongs to no open"),
        ("@#if x\n@#endif", "model.defines.x"),
        ("@#defin x = 1", "Did you mean 'define'"),
        ('@#error "no " + "way"', "no way"),
        ('@{1 + "a"}', "does not fit"),
        ("@{[1, 2][0]}", "count from 1"),
        ("@#for i in 1:1e12\n@#endfor", "limit"),
        ("@#for i in 1:2000\n@#for j in 1:2000\n@#endfor\n@#endfor", "limit"),
        ('@#define s = "ab"\n@#for i in 1:99\n@#define s = s + s\n@#endfor', "limit"),
        ("@#define a = [1]\n@#for i in 1:99\n@#define a = [a, a]\n@#endfor\n@{a}", "limit"),
        ("@{(1:100)^9}", "limit"),
        (f"@#for i in 1:9999\n{'x' * 1000}\n@#endfor", "limit of 4 MB"),
        ("@#define f(x) = f(x)\n@{f(1)}", "calls itself"),
        ("@#if 1\n" * 5000 + "@#endif\n" * 5000, "nested deeper"),
    ],
    ids=lambda value: value[:25],
)
def test_mistakes_and_limits(text, message):
    with pytest.raises(UserError, match=f"test.mod.*{message}"):
        expanded(text)


PIECES = [
    "@#define a = ",
    "@#if ",
    "@#for a in ",
    "@#endif\n",
    "@#endfor\n",
    "@#else\n",
    "@#include ",
    "@#ifdef ",
    "\n",
]
PIECES += [
    "a",
    "1",
    "0",
    "2.5",
    "1e308",
    '"s"',
    "[1,2]",
    "[]",
    "(1,2)",
    "+",
    "-",
    "*",
    "/",
    "^",
    ":",
    ",",
    "[",
    "]",
    "(",
    ")",
    "@{",
    "}",
    "==",
    "!",
    "|",
    "&",
    "(real)",
    "(array)",
    "sum(",
    "length(",
]
VALUES = st.recursive(
    st.sampled_from(["a", "1", "0", "-2.5", "1e308", '"s"', '""', "[1,2]", "[]", "(1,2)", "true", "1:3"]),
    lambda parts: (
        st.builds("({}{}{})".format, parts, st.sampled_from([*"+-*/^:|&<", " in ", "=="]), parts)
        | st.builds(
            "{}({})".format, st.sampled_from(["sum", "(real)", "(tuple)", "(bool)", "round", "defined", "!"]), parts
        )
        | st.builds("{}[{}]".format, parts, parts)
    ),
)


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | VALUES.map("mu = @{{{}}};".format))
def test_any_macro_text_gives_a_result_or_a_user_error(text):
    with contextlib.suppress(UserError):
        assert dsge(f"@#define a = 2\n{AR1}{text}").variables == ["y"]
