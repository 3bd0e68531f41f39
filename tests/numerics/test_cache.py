"""Kernels on disk: compiled once between processes, never stale, and never a reason for a run to fail."""

import errno
import os
import subprocess
import sys
import tempfile
import warnings
from importlib import import_module, invalidate_caches
from pathlib import Path

import filelock
import numba
import numpy as np
import pytest

from raydsge.numerics import cache, notes, shelf, simd, simd_llvm, simd_plain
from raydsge.numerics.shelf import Entry, Shelf
from tests.support import ROOT

ENTRY = Entry("processor", "module.kernel", "version", "arguments")
HEAD = "from raydsge.numerics.jit import inlined, kernel, leaf\n"
NESTED = f"""{HEAD}
@inlined
def inner(x): return x + 1
@leaf
def left(x): return inner(x) * 2
@leaf
def right(x): return inner(x) * 3
@kernel
def one(x): return left(x) + right(x)
@kernel
def other(x): return right(x) - left(x)
"""
# It compiles when told to, so that all start together, and reports each kernel that it had to compile.
ACTOR = """
import sys, nested
from numba.core import event
class Report(event.Listener):
    def on_start(self, event):
        if (kernel := event.data["dispatcher"]).__module__ == "nested":
            print(kernel.__name__, flush=True)
            if kernel.__name__ in sys.argv[2:]:
                input()
    def on_end(self, event): pass
event.register("numba:compile", Report())
print("ready", flush=True)
input()
print(getattr(nested, sys.argv[1])(1.0))
"""


@pytest.fixture(autouse=True)
def cold(tmp_path, monkeypatch):
    (tmp_path / "tmp").mkdir()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))
    monkeypatch.setenv("TMPDIR", str(tmp_path / "tmp"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    monkeypatch.setattr(notes, "_said", set())
    shelf.shelf.cache_clear()
    yield
    shelf.shelf.cache_clear()


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Import these sources afresh, as a new process would, and return the last."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    loaded = set()

    def load(**sources):
        for name, source in sources.items():
            (tmp_path / f"{name}.py").write_text(source)
            sys.modules.pop(name, None)
            loaded.add(name)
        invalidate_caches()
        return import_module(name)

    yield load
    for name in loaded:
        del sys.modules[name]


@pytest.fixture
def start(tmp_path):
    (tmp_path / "nested.py").write_text(NESTED)
    started = []

    def start(*arguments, **environment):
        command = [sys.executable, "-W", "error", "-c", ACTOR, *arguments]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
        environment = os.environ | {"PYTHONPATH": str(ROOT)} | environment
        started.append(subprocess.Popen(command, cwd=tmp_path, env=environment, **pipes))
        assert started[-1].stdout.readline() == "ready\n"
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


def finish(*processes):
    for process in processes:
        process.stdin.write("\n")
    return [process.communicate(timeout=150)[0].split() for process in processes]


def test_processes_that_start_cold_compile_each_kernel_once_between_them(start):
    outputs = finish(start("one"), start("other"), start("one"))
    assert [output.pop() for output in outputs] == ["10.0", "2.0", "10.0"]
    assert sorted(name for output in outputs for name in output) == ["inner", "left", "one", "other", "right"]


def test_another_process_takes_over_from_one_that_is_killed_while_compiling(start):
    holder, waiter = start("one", "right"), start("one")
    holder.stdin.write("\n")
    assert [holder.stdout.readline().strip() for _ in range(4)] == ["one", "left", "inner", "right"]
    waiter.stdin.write("\n")
    holder.kill()
    assert waiter.communicate(timeout=150)[0].split() == ["one", "right", "10.0"]


def test_two_processors_share_a_folder_and_each_keeps_its_own_code(start):
    other = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    assert finish(start("left"), start("left", **other)) == [["left", "inner", "4.0"]] * 2
    assert finish(start("left"), start("left", **other)) == [["4.0"]] * 2


def test_a_stalled_process_or_a_disk_without_locks_holds_nobody_up(tmp_path, monkeypatch):
    monkeypatch.setattr(shelf, "_PATIENCE", 0.01)
    with Shelf([tmp_path], None).turn(ENTRY), pytest.warns(match="stalled"), Shelf([tmp_path], None).turn(ENTRY):
        pass

    def refuse(*_, **__):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(filelock.FileLock, "acquire", refuse)
    with pytest.warns(match="cannot be locked"), Shelf([tmp_path], None).turn(ENTRY):
        pass


def test_a_kernel_that_does_not_compile_frees_its_lock(load, monkeypatch):
    monkeypatch.setattr(shelf, "_PATIENCE", 0.01)
    for _ in range(2):
        with warnings.catch_warnings(action="error"), pytest.raises(numba.TypingError):
            load(broken=HEAD + "@kernel\ndef f(x): return x.missing").f(1)


@pytest.mark.parametrize(
    ("inner", "outer"),
    [
        ("@kernel\ndef g(): return {}", "from inner import g\n@kernel\ndef f(): return g()"),
        ("@kernel\ndef g(): return {}", "import inner\n@kernel\ndef f(): return inner.g()"),
        ("@kernel\ndef g(x={}): return x", "from inner import g\n@kernel\ndef f(): return g()"),
        ("N = {}", "from inner import N\n@kernel\ndef f(): return [N for _ in range(1)][0]"),
        ("N = (0, {})", "import inner\n@kernel\ndef f(): return inner.N[1]"),
        ("import numpy\nN = numpy.array([{}])", "from inner import N\n@kernel\ndef f(): return N[0]"),
        ("import enum\nclass E(enum.IntEnum): A = {}", "from inner import E\n@kernel\ndef f(): return E.A + 0"),
    ],
)
def test_a_kernel_is_kept_until_something_that_it_reads_changes(load, inner, outer):
    answers = []
    for value, comment in ((1, ""), (1, "# moved down\n"), (22, "")):
        f = load(inner=comment + HEAD + inner.format(value), outer=comment + HEAD + outer).f
        answers.append((f(), len(f.stats.cache_hits)))
    assert answers == [(1, 0), (1, 1), (22, 0)]


def test_loading_a_kernel_loads_its_callees_too(load):
    compiled = load(nested=NESTED)
    compiled.right(1.0), compiled.one(1.0)
    loaded = load(nested=NESTED)
    assert loaded.one(1.0) == 10
    assert [len(getattr(loaded, name).stats.cache_hits) for name in ("left", "right", "inner", "other")] == [1, 1, 1, 0]


def test_a_kernel_is_compiled_again_if_its_callee_was(load, tmp_path):
    load(nested=NESTED).left(1.0)
    next((tmp_path / "cache").rglob("nested.inner.*")).unlink()
    for hits in (0, 1):
        left = load(nested=NESTED).left
        assert (left(1.0), len(left.stats.cache_hits)) == (4, hits)


@pytest.mark.long
def test_loaded_kernels_round_as_they_did_when_they_were_compiled():
    script = """
import hashlib, numpy as np
from raydsge.samplers.qar_walk import temper, tune, walk
from raydsge.timeseries.qar import Form
from raydsge.timeseries.qar_posterior import QarPosterior, elicit
rng, form = np.random.default_rng(0), Form.of(1, 1, True)
y = rng.standard_normal(200)
posterior = QarPosterior(form, elicit(form, y, 1.0), y)
walker, _ = tune(posterior, temper(posterior, 256, 2, rng), 500, True, rng)
print(hashlib.sha256(walk(posterior, walker, 5000, rng)[1].tobytes()).hexdigest())
"""
    cold, warm = (subprocess.check_output([sys.executable, "-c", script], cwd=ROOT) for _ in range(2))
    assert cold == warm


def test_a_kernel_rounds_alike_whatever_else_was_compiled_before_it(tmp_path):
    """x ** 2 + y is exact if it is fused, and zero if not."""
    (tmp_path / "square.py").write_text(f"{HEAD}@kernel\ndef square(x, y): return x ** 2 + y")
    stranger = "import numba; numba.njit(error_model='numpy')(lambda x: x ** 2)(1.0)\n"
    ours = "from square import square; print(square(1 + 2.0**-30, -(1 + 2.0**-29)))"
    results = {
        subprocess.check_output(
            [sys.executable, "-c", script], cwd=tmp_path, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / name)}
        )
        for name, script in {"alone": ours, "after": stranger + ours}.items()
    }
    assert len(results) == 1


def test_the_order_of_a_records_fields_is_part_of_a_signature(load):
    for fields, expected in (("a b", 1), ("b a", 2)):
        source = f"import collections\nPair = collections.namedtuple('Pair', '{fields}')\n"
        module = load(record=HEAD + source + "@kernel\ndef f(pair): return pair.a")
        assert module.f(module.Pair(1, 2)) == expected


def test_a_damaged_file_is_made_again(load, tmp_path):
    load(nested=NESTED).inner(1)
    (file,) = (tmp_path / "cache").rglob("nested.inner.*")
    file.write_bytes(file.read_bytes()[:-100])
    for hits in (0, 1):
        inner = load(nested=NESTED).inner
        assert (inner(1), len(inner.stats.cache_hits)) == (2, hits)


def test_old_versions_go_after_a_week(tmp_path):
    old, recent, current = (ENTRY._replace(version=version) for version in ("old", "recent", "current"))
    kept = Shelf([tmp_path], None)
    for entry in (old, recent, current):
        kept.write(entry, b"code")
    for entry in (old, current):
        os.utime(entry.under(tmp_path), (0, 0))
    kept.write(current._replace(arguments="others"), b"code")
    assert [kept.read(entry) for entry in (old, recent, current)] == [None, b"code", b"code"]


def refuse_writing(monkeypatch, method, *folders, number=errno.EROFS):
    """Permissions would not stop root."""
    original = getattr(Path, method)

    def guarded(path, *arguments, **named):
        if any(path.is_relative_to(folder) for folder in folders):
            raise OSError(number, os.strerror(number))
        return original(path, *arguments, **named)

    monkeypatch.setattr(Path, method, guarded)


@pytest.mark.parametrize(("method", "number"), [("touch", errno.EROFS), ("write_bytes", errno.ENOSPC)])
def test_a_read_only_or_full_package_is_still_read_and_the_rest_goes_to_the_users_cache(
    load, tmp_path, monkeypatch, method, number
):
    monkeypatch.delenv("NUMBA_CACHE_DIR")
    monkeypatch.setattr(shelf, "IN_PACKAGE", tmp_path / "package")
    load(nested=NESTED).inner(1.0)
    refuse_writing(monkeypatch, method, tmp_path / "package", number=number)
    assert load(nested=NESTED).left(1.0) == 4
    assert [file.name.split(".")[1] for file in (tmp_path / "user").rglob("nested.*")] == ["left"]


def test_with_no_writable_folder_kernels_run_and_one_note_gives_the_remedy(load, tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR")
    refuse_writing(monkeypatch, "touch", tmp_path, shelf.IN_PACKAGE)
    with pytest.warns(match="Set NUMBA_CACHE_DIR") as said:
        assert load(nested=NESTED).left(1.0) == 4
    assert len(said) == 1


def test_a_chosen_folder_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "cache").write_text("a file")
    with pytest.warns(match="NUMBA_CACHE_DIR=.*cache cannot"):
        assert shelf.shelf().folders[0] == shelf.IN_PACKAGE


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="Windows has no shared temporary folder")
def test_no_code_is_loaded_from_a_temporary_folder_that_others_can_write_to(monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR")
    temporary = shelf.shelf().folders[-1]
    assert temporary.is_relative_to(tempfile.gettempdir())
    temporary.chmod(0o777)
    shelf.shelf.cache_clear()
    assert temporary not in shelf.shelf().folders


def test_as_on_windows_there_is_no_user_id_and_an_open_file_cannot_be_replaced(tmp_path, monkeypatch):
    with monkeypatch.context() as windows:
        windows.delattr(os, "getuid", raising=False)
        kept = shelf.shelf()
    kept.write(ENTRY, b"code")
    with monkeypatch.context() as windows:
        refuse_writing(windows, "replace", tmp_path, number=errno.EACCES)
        kept.write(ENTRY, b"code")
    kept.write(ENTRY._replace(arguments="others"), b"more")
    assert len(list((tmp_path / "cache").rglob("module.*"))) == 2


def gone(*_, **__):
    raise AttributeError("renamed")


@pytest.mark.parametrize(
    "upgrade",
    [
        lambda patch: patch.setitem(sys.modules, "raydsge.numerics.cache", None),
        lambda patch: patch.setattr(cache, "NullCache", dict),
        lambda patch: patch.setattr(cache.CompileResult, "_reduce", gone),
        lambda patch: patch.setattr(cache.CompileResult, "_rebuild", gone),
        lambda patch: patch.setattr("numba.core.codegen.CPUCodegen.magic_tuple", lambda _: "another shape"),
    ],
)
def test_a_numba_with_another_cache_costs_a_note_and_gives_no_stale_code(load, monkeypatch, upgrade):
    upgrade(monkeypatch)
    outer = HEAD + "from inner import g\n@kernel\ndef f(): return g()"
    with pytest.warns(match="compiled again in every process") as said:
        answers = [load(inner=HEAD + f"@kernel\ndef g(): return {value}", outer=outer).f() for value in (1, 1, 22)]
    assert answers == [1, 1, 22] and len(said) == 1


@pytest.mark.parametrize("option", ["_nrt", "forceinline"])
def test_a_numba_without_an_option_costs_a_note(load, monkeypatch, option):
    monkeypatch.delattr(numba.core.cpu.CPUTargetOptions.__base__, option)
    with pytest.warns(match="more slowly"):
        assert load(nested=NESTED).left(1.0) == 4


@pytest.mark.parametrize("module", [simd_llvm, simd_plain])
def test_vector_operations_agree_with_numpy(module):
    assert simd.check(module) is None
    x = np.array([[np.nan, 1, 5, np.nan], [2, 3, 4, -np.inf]])
    larger = numba.njit(lambda x: module.lanes_of(module.larger(module.load(x, 0, 0), module.load(x, 1, 0))))
    assert larger(x) == (2, 3, 5, -np.inf)


@pytest.mark.parametrize("fault", ["import", "compile", "result"])
def test_a_numba_that_breaks_the_vector_operations_gets_their_twins(monkeypatch, fault):
    monkeypatch.setattr(simd, "TESTED_NUMBA", (0, 1))
    if fault == "import":
        monkeypatch.setitem(sys.modules, simd_llvm.__name__, None)
    else:
        monkeypatch.setattr(simd_llvm, *{"compile": ("_shuffle", gone), "result": ("add", simd_llvm.multiply)}[fault])
    with pytest.warns(match="filters run more slowly"):
        assert simd._operations() is simd_plain
