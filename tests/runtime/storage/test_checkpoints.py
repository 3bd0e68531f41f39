import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from raydsge import UserError
from raydsge.runtime.storage import checkpoints
from raydsge.runtime.storage.checkpoints import Checkpoints
from raydsge.stages.contract import Step

BURN_IN, TOTAL = 5, 30


def work(folder, size):
    """A job whose draws are its own iteration numbers, in steps of this size."""
    stored = Checkpoints(folder)
    while stored.done < TOTAL:
        assert stored.state.get("at", 0) == stored.done
        done = min(stored.done + size, TOTAL)
        rows = np.arange(max(stored.done, BURN_IN), done)
        stored.save(Step({"at": done, "big": 2**100, "array": np.ones(3)}, done, {"x": rows} if len(rows) else {}))
    return stored


@pytest.mark.filterwarnings("ignore:The checkpoint")
@given(
    st.integers(1, 9), st.integers(1, 9), st.integers(0, 50), st.floats(0, 1), st.sampled_from(["cut", "flip", "gone"])
)
@example(size=5, later_size=1, which=0, where=0.88671875, damage="flip")  # This hides the last entry.
def test_any_damage_costs_only_time(tmp_path_factory, size, later_size, which, where, damage):
    folder = tmp_path_factory.mktemp("job")
    work(folder, size)
    files = sorted(folder.iterdir())
    file = files[which % len(files)]
    raw = bytearray(file.read_bytes())
    position = int(where * (len(raw) - 1))
    raw[position] ^= 0xFF
    file.write_bytes(raw[:position] if damage == "cut" else raw)
    if damage == "gone":
        file.unlink()
    for _ in range(2):
        stored = work(folder, later_size)
        assert list(stored.rows("x")) == list(range(BURN_IN, TOTAL))
        assert stored.state["big"] == 2**100


def test_a_pickle_is_never_loaded(tmp_path):
    np.savez(tmp_path / "000000.npz", header=np.array([print], dtype=object))
    with pytest.warns(UserWarning, match="is damaged"):
        assert not Checkpoints(tmp_path).started


def test_a_later_format_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "FORMAT", 2)
    work(tmp_path, TOTAL)
    with pytest.raises(UserError, match=r"has format 2.*Upgrade"):
        Checkpoints(tmp_path)
