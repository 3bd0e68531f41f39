"""examples/tutorial.ipynb, in a real Jupyter kernel and an empty folder."""

import shutil

import nbformat
import pytest
from nbclient import NotebookClient

from tests.docs.pages import ROOT, examples

NOTEBOOK = ROOT / "examples" / "tutorial.ipynb"
SMALLER = {
    "estimate(calm)": "estimate(calm, scale='smoke')",
    "draws=4000": "scale='smoke'",
    '"sampler.draws": 4000': "'scale': 'smoke'",
    '["1960Q1:1979Q2", "1984Q1:2007Q4"]': "['1970Q1:1974Q4', '1984Q1:1988Q4']",
}


def executed(folder, changes, last=""):
    """The outputs of each code cell. `last` is one more cell."""
    notebook = nbformat.read(NOTEBOOK, 4)
    for old, new in changes.items():
        (cell,) = [cell for cell in notebook.cells if old in cell.source]
        cell.source = cell.source.replace(old, new)
    notebook.cells.append(nbformat.v4.new_code_cell(last))
    NotebookClient(notebook, timeout=1200, resources={"metadata": {"path": str(folder)}}).execute()
    return {cell.source: cell.outputs for cell in notebook.cells if cell.cell_type == "code"}


def test_it_has_the_tutorials_model_and_data():
    sources = [cell.source for cell in nbformat.read(NOTEBOOK, 4).cells]
    model, _, data = (example.text.strip() for example in examples("docs/tutorial.md")[:3])
    assert model in sources[1] and data in sources


def test_it_runs_at_small_sizes(tmp_path, empty_store):
    shutil.copy(empty_store, tmp_path)
    outputs = executed(tmp_path, SMALLER)
    results = {source.splitlines()[-1]: found[-1].get("data", {}) for source, found in outputs.items() if found}
    for name, title in {
        "model": "Model",
        "solution": "olution",
        "linear": "Posterior",
        "run": "Run of 4 cells",
    }.items():
        assert title in results[name]["text/html"] and "cannot be displayed" not in results[name]["text/html"]
    assert "image/png" in results["figure"] and (tmp_path / "responses.pdf").is_file()
    said = [out.text for found in outputs.values() for out in found if out.output_type == "stream"]
    assert all("UserWarning" in text for text in said), said  # These short chains have not converged.
    progress = [out.data for found in outputs.values() for out in found if out.output_type == "display_data"]
    assert progress and all(data == {"text/plain": ""} for data in progress)  # It was shown, and has gone.


@pytest.mark.long
def test_its_text_is_true_of_its_results(tmp_path):
    claims = """
assert linear.converged and quadratic.converged and run.cells["converged"].all()
assert abs(quadratic.log_evidence - linear.log_evidence) < 1
early, late = run.cells["log_evidence"].to_numpy().reshape(2, 2) @ [-1, 1]
assert 2.5 < early < 3.5 and late < 0
"""
    outputs = executed(tmp_path, {}, claims)
    assert not [out.text for found in outputs.values() for out in found if "Warning" in out.get("text", "")]
