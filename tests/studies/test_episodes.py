import numpy as np
import pytest

import raydsge
from raydsge import UserError
from tests.studies.running import outcome_of, study, table
from tests.support import REFERENCE

FILE = REFERENCE / "an_schorfheide.csv"
WORDS = ["experiment=episodes", "model=an_schorfheide", f"data.file={FILE}", "scale=smoke", "report.variables=ygr"]
DATA = raydsge.load_data(FILE)
FIRST, LAST = map(str, DATA.index[[10, 17]])
EPISODE = f"episodes.periods.slump={FIRST}:{LAST}"


def test_the_study_gives_the_librarys_decompositions_by_group():
    outcome = outcome_of(*WORDS, EPISODE, "at=calibration", "episodes.groups.demand=[e_g,e_r]")
    model, found = raydsge.load_model("an_schorfheide"), table(outcome, "decomposition.csv", None)
    for method, rows in found.groupby("method"):
        expected = model.decompose(DATA, (FIRST, LAST), method, variables=["ygr"], groups={"demand": ["e_g", "e_r"]})
        assert rows["component"].tolist() == expected["component"].tolist()
        np.testing.assert_allclose(rows["value"], expected["value"], atol=1e-9)
    shares = table(outcome, "variance_decomposition.csv", None)
    np.testing.assert_allclose(shares.groupby("horizon")["share"].sum(), 100)
    assert "figures/episode_1_slump_ygr.png" in outcome.files


def test_names_that_differ_only_in_case_get_files_that_windows_tells_apart(tmp_path):
    file = tmp_path / "cases.mod"
    file.write_text((REFERENCE / "an_schorfheide.mod").read_text().replace("infl", "YGR"))
    DATA.rename(columns={"infl": "YGR"}).to_csv(tmp_path / "cases.csv")
    own = (f"model.file={file}", f"data.file={tmp_path / 'cases.csv'}", "report.variables=[ygr,YGR]")
    files = outcome_of(*WORDS, *own, EPISODE, "at=calibration").files
    assert len({name.lower() for name in files}) == len(files)
    assert {"figures/impacts_ygr.png", "figures/impacts_YGR-2.png"} <= set(files)


def test_bands_over_a_posterior_surround_most_means():
    found = table(outcome_of(*WORDS, EPISODE), "decomposition.csv", None)
    assert found["value"].between(found["q05"], found["q95"]).mean() > 0.95
    assert (found["q95"] > found["q05"]).all()


@pytest.mark.parametrize(
    ("word", "message"),
    [
        (f"episodes.periods.slump={LAST}:{FIRST}", "'slump'.*backwards"),
        ("episodes.periods.slump=1800Q1:1801Q1", "'slump'.*outside the sample"),
        ("report.variables=gdp", "no variable 'gdp'"),
        ("episodes.groups={a:[e_g],b:[e_g]}", "e_g"),
        ("model.order=3", "order"),
    ],
)
def test_mistakes_are_refused_by_name(word, message):
    with pytest.raises(UserError, match=message):
        study(*WORDS, word)
