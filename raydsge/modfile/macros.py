"""The macro processor. As in Dynare it runs before comments are removed, so a directive inside /* */ counts."""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from raydsge import limits
from raydsge.errors import RoutineNote, UserError, suggest
from raydsge.modfile.macro_values import MacroError, Macros
from raydsge.modfile.source import Source
from raydsge.text import decode, is_file, read_bytes

_DIRECTIVE = re.compile(r"\s*+@#\s*+(\w*)(.*)", re.DOTALL)
_CONTINUED = re.compile(r"\\\\[ \t]*+(//.*)?$")
_VALUE = re.compile(r"""@\{((?:[^}"]|"[^"]*+")*+)(\})?""")
_CLOSERS = {"if": "endif", "ifdef": "endif", "ifndef": "endif", "for": "endfor"}
_WORDS = (
    *_CLOSERS,
    *[
        "elseif",
        "else",
        "endif",
        "endfor",
        "define",
        "include",
        "includepath",
        "error",
        "echo",
        "echomacrovars",
        "line",
    ],
)


@dataclass(slots=True)
class _Line:
    """Plain text, or a directive with the lines under it. `otherwise` is the next branch of an `if`."""

    origin: tuple[str, int]
    word: str | None
    text: str
    body: list["_Line"] = field(default_factory=list)
    otherwise: "_Line | None" = None

    def error(self, message: str) -> UserError:
        return UserError("{}, line {}: {}".format(*self.origin, message))


def expand(name: str, text: str, folder: Path, defines: Mapping[str, Any]) -> Source:
    """Includes are sought in `folder`. `defines` override the file's own definitions."""
    if "@#" not in text and "@{" not in text and not defines:
        return Source(name, text)
    try:
        processor = _Processor(folder, Macros(dict(defines)))
    except (TypeError, ValueError, OverflowError):
        raise UserError(f"{name}: a macro definition must be a number, text, true, false or a list of them.") from None
    processor.run(processor.outline(name, text), 0)
    for unused in (key for key in defines if key not in processor.mentioned):
        defined = processor.macros.values.keys() - defines.keys()
        raise UserError(f"model.defines: {name} uses no macro variable '{unused}'. {suggest(str(unused), defined)}")
    return Source(name, "\n".join(processor.lines), tuple(processor.origins))


class _Processor:
    def __init__(self, folder: Path, macros: Macros) -> None:
        self.folders, self.macros = [folder], macros
        self.lines: list[str] = []
        self.origins: list[tuple[str, int]] = []
        self.mentioned: set[str] = set()
        self.included: dict[Path, list[_Line]] = {}
        self.size = 0

    def outline(self, name: str, text: str) -> list[_Line]:
        top = _Line((name, 1), "", "")
        with _placed(top):
            self.macros.spend(4 * text.count("\n") + len(text) / 20)
        opened = [(top, top)]  # each block's first line, and its latest branch
        for line in _lines(name, text):
            first, branch = opened[-1]
            closer = _CLOSERS.get(first.word or "")
            used = " ".join(match[1] for match in _VALUE.finditer(line.text)) if line.word is None else line.text
            self.mentioned.update(re.findall(r"\w+", used))
            if line.word in ("elseif", "else") and closer == "endif" and branch.word != "else":
                branch.otherwise, opened[-1] = line, (first, line)
            elif line.word in ("elseif", "else", "endif", "endfor"):
                if line.word != closer:
                    raise line.error(f"this @#{line.word} belongs to no open @#if or @#for. Check the ones above it.")
                opened.pop()
            else:
                branch.body.append(line)
                if line.word in _CLOSERS:
                    opened.append((line, line))
        if len(opened) > 1:
            first = opened[-1][0]
            raise first.error(f"this @#{first.word} is never closed. Add @#{_CLOSERS[first.word or '']}.")
        return top.body

    def run(self, lines: list[_Line], depth: int) -> None:
        for line in lines:
            with _placed(line):
                self.macros.spend(3)
                if depth > limits.NESTING:
                    raise MacroError(
                        f"directives and includes are nested deeper than the limit of {limits.NESTING}. Look for a "
                        "file that includes itself."
                    )
                self._obey(line, depth + 1)

    def _obey(self, line: _Line, depth: int) -> None:
        macros = self.macros
        match line.word:
            case None:
                self._write(line)
            case "define":
                macros.define(line.text)
            case "if" | "ifdef" | "ifndef":
                self.run(self._branch(line), depth)
            case "for":
                for _ in macros.rounds(line.text):
                    self.run(line.body, depth)
            case "include":
                self.run(self._include(macros.written(macros.evaluate(line.text))), depth)
            case "includepath":
                self.folders.append(self.folders[0] / macros.written(macros.evaluate(line.text)))
            case "error":
                raise MacroError(f"the file stops itself: {macros.written(macros.evaluate(line.text))[:500]}")
            case "echo":
                said = macros.written(macros.evaluate(line.text))[:500]
                macros.spend(100)
                warnings.warn(str(line.error(said)), RoutineNote, stacklevel=1)
            case word if word not in _WORDS:
                raise MacroError(f"there is no directive @#{word[:30]}. {suggest(word[:30], _WORDS)}")

    def _branch(self, line: _Line | None) -> list[_Line]:
        while line:
            with _placed(line):
                if line.word in ("ifdef", "ifndef"):
                    holds = self.macros.evaluate(f"defined({line.text.split()[0]})") == (line.word == "ifdef")
                else:
                    holds = line.word == "else" or self.macros.is_true(line.text)
            if holds:
                return line.body
            line = line.otherwise
        return []

    def _write(self, line: _Line) -> None:
        def value(match: re.Match[str]) -> str:
            try:
                if not match[2]:
                    raise MacroError("this @{ is never closed. Add '}'.")
                return self.macros.written(self.macros.evaluate(match[1])).replace("\n", " ")
            except MacroError:
                if re.search("//|%", line.text[: match.start()][-200:]):  # In a comment, it may be mere talk.
                    return match.group()
                raise

        text = _VALUE.sub(value, line.text)
        self.size += len(text) + 1
        if self.size > limits.MODEL_BYTES:
            raise MacroError(
                f"the macros expand beyond the limit of {limits.MODEL_BYTES / 1e6:g} MB. Shorten the loops."
            )
        self.lines.append(text)
        self.origins.append(line.origin)

    def _include(self, name: str) -> list[_Line]:
        self.macros.spend(20 * len(self.folders))
        places = (folder / name.replace("\\", "/") for folder in [*self.folders, Path()])
        path = next(filter(is_file, places), None)
        if path is None:
            raise MacroError(f"there is no file '{name[:200]}' to include. Put it beside the model.")
        if path not in self.included:
            if len(self.included) >= limits.INCLUDES:
                raise MacroError(f"more than the limit of {limits.INCLUDES} files are included. Merge some.")
            text = decode(read_bytes(path, "model file", limits.MODEL_BYTES), path, "model file")
            self.included[path] = self.outline(str(path), text)
        return self.included[path]


def _lines(name: str, text: str) -> Iterator[_Line]:
    numbered = enumerate(text.split("\n"), start=1)
    for number, line in numbered:
        if directive := _DIRECTIVE.match(line):
            parts = [directive[2]]
            while continued := _CONTINUED.search(parts[-1]):
                parts[-1:] = parts[-1][: continued.start()], next(numbered, (0, ""))[1]
            yield _Line((name, number), directive[1].lower(), " ".join(parts))
        else:
            yield _Line((name, number), None, line)


@contextmanager
def _placed(line: _Line) -> Iterator[None]:
    try:
        yield
    except MacroError as error:
        raise line.error(str(error)) from None
    except RecursionError:
        raise line.error("this is nested too deeply, or a macro function calls itself. Simplify it.") from None
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
        raise line.error("an operation does not fit its values. Check their kinds, counts and sizes.") from None
