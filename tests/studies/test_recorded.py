"""Every study against the record of its identities, keys and results."""

import json

import pytest

from tests.studies.recorded import CHOSEN, COMMANDS, RECORD, arithmetic, chosen, naming, open_cells, results

pytestmark = pytest.mark.filterwarnings("ignore")
RECORDED = json.loads(RECORD.read_text())
# These stages' keys hold the estimates, so their last digits too.
FROM_ESTIMATES = ("forecasts-", "decompositions-")


@pytest.mark.parametrize("name", COMMANDS)
def test_cells_keep_their_identities(name):
    cells, released, studies = open_cells(name)
    assert chosen(cells, released, studies) == RECORDED[CHOSEN].get(name, [])
    found = [naming(cell, study) for cell, study in zip(cells, released, strict=True)]
    assert found == [{part: row[part] for part in ("identity", "given")} for row in RECORDED[name]]


@pytest.mark.long
@pytest.mark.parametrize("name", COMMANDS)
def test_studies_keep_their_keys_and_results(name):
    for study, row in zip(open_cells(name)[1], RECORDED[name], strict=True):
        found = results(study)[0]
        assert found["files"].keys() == row["files"].keys() and found["headline"].keys() == row["headline"].keys()
        assert found["keys"][:1] == row["keys"][:1] or found["keys"][0].startswith(FROM_ESTIMATES)
        if arithmetic() == RECORDED["arithmetic"]:
            assert found["keys"] == row["keys"]
            assert found["headline"] == pytest.approx(row["headline"], rel=1e-9, nan_ok=True)
            assert found["files"] == {path: pytest.approx(sums, rel=1e-9) for path, sums in row["files"].items()}
