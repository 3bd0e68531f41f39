"""Every command and snippet in the manual. `pages.py` says how a block is marked."""

import shutil

import pytest

from tests.docs import needs
from tests.docs.pages import PAGES, examples
from tests.docs.reader import Reader
from tests.runtime.commands import NODE

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # Notes on a model's file travel as warnings.
# The example on the other page adds to the package, and test_new_experiment.py runs it.
FOLLOWED = [page for page in PAGES if page != "docs/development.md"]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")


@pytest.fixture(scope="module")
def ray_address(cluster):
    cluster.add_node(**NODE | {"num_cpus": 2})
    return cluster.address


@pytest.mark.parametrize("page", FOLLOWED)
def test_a_pages_commands_are_valid_and_its_quick_snippets_run(page, capsys):
    Reader(page, examples(page), capsys, for_real=False).follow()


@pytest.mark.long
@pytest.mark.parametrize("page", FOLLOWED)
def test_a_page_runs_from_top_to_bottom(page, capsys, monkeypatch, ray_address, empty_store):
    monkeypatch.setenv("RAY_ADDRESS", ray_address)
    shutil.copy(empty_store, ".")
    Reader(page, examples(page), capsys, for_real=True).follow()


def test_every_excuse_and_cut_is_still_needed():
    for page, excuses in needs.EXCUSES.items():
        assert not [start for start in excuses if not any(e.text.startswith(start) for e in examples(page))], page
    for page, cuts in needs.CUTS.items():
        assert not [size for size in cuts if not any(size in e.text for e in examples(page))], page


@pytest.mark.parametrize(
    ("language", "text", "complaint"),
    [
        ("", "curl example.com", "excuse it"),
        ("text", "python -m raydsge", "holds a command"),
        ("yaml", "seed: 1", "give this file a name"),
        ("sh", "python -m raydsge model.ordre=2", "no setting 'model.ordre'"),
        ("sh", "sbatch slurm/one-node.sbatch \\\n  experiment=estimate model.file=absent.mod", "absent.mod"),
        ("console", "$ python -m raydsge seed=-1\nError: Something else.", "seed=-1 is not valid"),
        ("python", "fit = model.estimate()\nfit.summary\nassert False, 'reached'", "reached"),
    ],
)
def test_a_wrong_or_unknown_block_is_never_passed_over(language, text, complaint, capsys):
    with pytest.raises(AssertionError, match=complaint):
        Reader("docs/slurm.md", examples("page", f"```{language}\n{text}\n```"), capsys, for_real=False).follow()
