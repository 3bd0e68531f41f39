"""Following a page from top to bottom, as its reader would."""

import ast
import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import raydsge
from raydsge import __main__ as command_line
from raydsge.runtime import sweep
from raydsge.runtime.room import check_room
from raydsge.runtime.tracking import ui
from raydsge.studies.catalogue import open_studies
from tests.docs import needs
from tests.docs.pages import ROOT, raydsge_words, words
from tests.runtime import commands

_SLOW = re.compile(r"\.estimate\(|raydsge\.run\(|load_run\(")


class Reader:
    """In the working directory. Unless `for_real`, commands are only validated, and slow snippets only compiled."""

    def __init__(self, page, examples, capsys, for_real):
        self.examples, self.capsys, self.for_real = examples, capsys, for_real
        self.excuses, self.cuts = needs.EXCUSES.get(page, {}), needs.CUTS.get(page, {})
        self.names, self.missing = {"__name__": "__main__"}, set()

    def follow(self):
        self._provide()
        for example in self.examples:
            try:
                getattr(self, f"_{example.kind}")(example)
            except BaseException as error:
                error.add_note(f"In the example at {example.place}:\n{example.text}")
                raise

    def _provide(self):
        text = "\n".join(example.text for example in self.examples)
        text += needs.MODEL.read_text() if "my.mod" in text else ""
        for name, write in needs.FILES.items():
            if re.search(rf"\b{re.escape(name)}\b", text) and all(name != shown.name for shown in self.examples):
                write(Path(name))
        for output, settings in needs.EARLIER_RUNS.items():
            if self.for_real and output in text:
                commands.run(Path.cwd(), *settings, "scale=smoke", f"output={output}")

    def _file(self, example):
        path = Path(example.name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(example.text, encoding="utf-8")
        if path.suffix == ".mod":
            raydsge.load_model(path)
        elif path.suffix == ".csv":
            raydsge.load_data(path)

    def _python(self, example):
        """Statement by statement, so that a quick run leaves out only the slow ones and those that need them."""
        for statement in ast.parse(self._cut(example).text, example.place).body:
            nodes = [node for node in ast.walk(statement) if isinstance(node, ast.Name)]
            reads, writes = ({n.id for n in nodes if isinstance(n.ctx, use)} for use in (ast.Load, ast.Store))
            if not self.for_real and (_SLOW.search(ast.unparse(statement)) or reads & self.missing):
                self.missing |= writes
            else:
                self.missing -= writes
                exec(compile(ast.Module([statement], []), example.place, "exec"), self.names)

    def _command(self, example):
        is_excused = example.text.startswith(tuple(self.excuses))
        assert is_excused or words(example.text)[0] == "python", "Make this run, or excuse it in tests/docs/needs.py."
        settings = raydsge_words(example.text)
        studies = set() if settings is None else self._validate(settings, example)
        if is_excused or _status(example) or not self.for_real:
            return
        example = self._cut(example)
        if settings is None:
            environment = os.environ | {"PYTHONPATH": str(ROOT)}
            done = subprocess.run([sys.executable, *words(example.text)[1:]], env=environment, capture_output=True)
            assert done.returncode == 0, (done.stdout + done.stderr).decode()
        elif settings[:1] == ["ui"]:
            with commands.mlflow_ui(Path.cwd(), commands.free_port()):
                pass
        else:
            settings = raydsge_words(example.text)
            if studies - needs.QUICK_STUDIES and not any(word.startswith("scale=") for word in settings):
                settings.append("scale=smoke")
            assert_shows(example.prints, commands.run(Path.cwd(), *settings))

    def _validate(self, settings, example):
        """The command as it is written, up to where it would try the model. Returns the studies that it would run."""
        studies = []

        def open_only(grid):
            studies.extend(open_studies([cell.settings for cell in grid.cells]))
            check_room(studies)
            return 0

        self.capsys.readouterr()
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(sweep, "run_sweep", open_only)
            patch.setattr(ui, "serve_ui", lambda *_: None)
            patch.delenv("RAY_ADDRESS", raising=False)  # The limits are those of the reader's own machine.
            status = command_line.main(settings)
        error = self.capsys.readouterr().err
        assert status == _status(example), error
        if status:
            assert_shows(example.prints, error)
        return set() if status else {study.name for study in studies}

    def _cut(self, example):
        for size, smaller in self.cuts.items():
            example = replace(example, text=example.text.replace(size, smaller))
        return example


def _status(example):
    return 2 if example.prints.startswith("Error:") else 0


def assert_shows(shown, output):
    """The shown words occur in this order. Numbers, `converged` and a table's rules depend on the machine and sizes."""

    def plain(text):
        return " ".join(re.findall(r"[^\W\d]+", re.sub(r"\d(e[-+]\d+| [kMGT]B| +(yes|no)\b)", "", text)))

    assert re.search(".*".join(plain(part) for part in shown.split("...")), plain(output)), output
