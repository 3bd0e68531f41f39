from pathlib import Path

import pytest

import raydsge
from raydsge import limits
from tests.support import AR1, REFERENCE


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "text",
    [
        AR1,
        AR1.replace("\n", " "),
        "\ufeff" + AR1.replace("\n", "\r\n"),
        AR1 + "// Größe, from ar1.mod",
        "@#define a=1" + AR1,
    ],
)
def test_text_is_the_model_of_a_file_that_holds_it(text):
    Path("same.mod").write_bytes(text.encode())
    written, stored = raydsge.load_model(text), raydsge.load_model("same.mod")
    assert written._model.digest == stored._model.digest
    assert written.solve().decision_rule().loc["y(-1)", "y"] == pytest.approx(0.7)


def test_a_long_text_gives_the_files_likelihood():
    file, data = REFERENCE / "an_schorfheide.mod", raydsge.load_data(REFERENCE / "an_schorfheide.csv")
    assert raydsge.load_model(file.read_text()).likelihood(data)() == raydsge.load_model(file).likelihood(data)()


@pytest.mark.parametrize("name", ["a;b.mod", "the end; really", "var y; x", "two\nlines.mod"])
def test_an_odd_path_is_still_a_path(name):
    Path(name).write_text(AR1)
    assert raydsge.load_model(name)._model.name == name


@pytest.mark.parametrize(
    "name", ["missing.mod", "my model; v2.mod", "C:\new\ar1.mod", "ar1.mod\n", "models/ar1", "x" * 300]
)
def test_a_mistyped_path_gets_a_paths_message(name):
    with pytest.raises(raydsge.UserError, match=r"Cannot read the model file|no bundled model and no file"):
        raydsge.load_model(name)


def test_an_error_names_the_line_of_the_text():
    with pytest.raises(raydsge.UserError, match=r"<text>, line 4: .*'rh'"):
        raydsge.load_model(AR1.replace("rho*", "rh*"))
    for unfinished in ("var y; varexo e;", "var y\nvarexo e\nmodel\n"):
        with pytest.raises(raydsge.UserError, match="<text>"):
            raydsge.load_model(unfinished)
    with pytest.raises(raydsge.UserError, match="text is larger than the limit"):
        raydsge.load_model(AR1 + " " * limits.MODEL_BYTES)


def test_includes_and_data_count_from_the_working_directory(monkeypatch):
    Path("ar1.inc").write_text(AR1.replace("0.7", "@{rho}"))
    Path("series.csv").write_text("y\n1.2\n0.4\n1.1\n")
    data = raydsge.load_data("series.csv")
    model = raydsge.load_model('@#include "ar1.inc"\nestimation(datafile=series);', {"rho": 0.2})
    assert raydsge.load_model('@#include "ar1.inc"', {"rho": 0.3}).calibration["rho"] == 0.3
    monkeypatch.chdir("/")
    assert model.likelihood()() == raydsge.load_model(AR1).likelihood(data)({"rho": 0.2})
