"""The command: a line for each file and part, then the counts. It exits with 1 if anything DIFFERS."""

import argparse
import fnmatch
import math
import shutil
import sys
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from threadpoolctl import threadpool_limits

import experiments.collection
from experiments.collection import diffuse, gradients, solutions, twins
from experiments.collection.samples import Sample, draw_samples
from experiments.collection.verdicts import Finding, Verdict
from raydsge import UserError
from raydsge.model.loading import load

_BY_TWIN: dict[str, Callable[[Sample], Finding | None]] = {
    "likelihood": twins.likelihood,
    "smoother": twins.smoother,
    "forecast": twins.forecast,
    "guided": twins.guided,
    "toeplitz": twins.toeplitz,
    "gradient": gradients.compare,
}
_PARTS = ["solution", *_BY_TWIN, "diffuse"]
_MOST_EQUATIONS = 1500  # with the auxiliary ones. A file with many long leads would take minutes to solve.


def _refusal(error: UserError) -> Finding:
    return Finding(Verdict.REFUSED, detail=str(error).splitlines()[0])


def _attempt(comparison: Callable[..., Finding | None], *arguments: object) -> Finding | None:
    try:
        return comparison(*arguments)
    except UserError as error:
        return _refusal(error)


def _too_large(file: Path, most_states: float = math.inf) -> Finding | None:
    with suppress(UserError):  # The refusal is reported where it counts.
        graph = load(file).graph
        if len(graph.variables) > _MOST_EQUATIONS or len(graph.states) > most_states:
            return Finding(Verdict.TOO_LARGE, detail=f"{len(graph.variables)} equations, {len(graph.states)} states")
    return None


def _samples(file: Path, options: argparse.Namespace) -> list[Sample] | Finding:
    try:
        return _too_large(file, options.states) or draw_samples(file, load(file), options.seed)
    except UserError as error:
        return _refusal(error)


def examine(file: Path, options: argparse.Namespace) -> Iterator[tuple[str, list[Finding]]]:
    """Each part's findings. A sample is passed over by a part that does not apply to it."""
    if "solution" in options.parts:
        yield "solution", [_too_large(file) or _attempt(solutions.compare, file, options.cache)]
    parts = [part for part in options.parts if part != "solution"]
    samples = _samples(file, options) if parts else []
    if isinstance(samples, Finding):
        yield "no samples", [samples]
        return
    for part in parts:
        if part in _BY_TWIN:
            found = [_attempt(_BY_TWIN[part], sample) for sample in samples]
        else:
            found = [] if samples[0].stationary else diffuse.compare(file, samples, options.seed, options.cache)
        labelled = [
            finding
            if finding.verdict is Verdict.AGREES
            else finding._replace(detail=f"{sample.label} {finding.detail}")
            for sample, finding in zip(samples, found, strict=False)
            if finding
        ]
        if labelled:
            yield part, labelled


def _options(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m experiments.collection", description=experiments.collection.__doc__)
    parser.add_argument("folder", type=Path, help="of files with the same name, the first by path is taken")
    parser.add_argument("--parts", nargs="+", choices=_PARTS, default=_PARTS, help="what to compare (default: all)")
    parser.add_argument("--files", nargs="+", default=["*"], metavar="PATTERN", help="names of files, such as 'US_*'")
    parser.add_argument("--no-dynare", action="store_true", help="leave out the parts solution and diffuse")
    parser.add_argument("--cache", type=Path, metavar="FOLDER", help="keep Dynare's answers here, and use them again")
    parser.add_argument("--states", type=int, default=200, help="the most states to filter (default: 200)")
    parser.add_argument("--seed", type=int, default=0, help="for the observables and the data (default: 0)")
    options = parser.parse_args(arguments)
    options.parts = [part for part in _PARTS if part in options.parts and (part in _BY_TWIN or not options.no_dynare)]
    files = {file.stem: file for file in sorted(options.folder.rglob("*.mod"), reverse=True)}.values()
    patterns = [pattern.removesuffix(".mod") for pattern in options.files]
    options.files = sorted(file for file in files if any(fnmatch.fnmatch(file.stem, pattern) for pattern in patterns))
    if not options.files:
        parser.error(f"no .mod file under {options.folder} has such a name")
    if not options.parts:
        parser.error("--no-dynare leaves none of these parts")
    if set(options.parts) - set(_BY_TWIN) and not shutil.which("octave-cli"):
        parser.error("Dynare needs octave-cli. Install Debian's dynare, or pass --no-dynare")
    return options


def main(arguments: list[str] | None = None) -> int:
    options, files, comparisons = _options(arguments), defaultdict(Counter), defaultdict(Counter)
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        for file in options.files:
            for part, findings in examine(file, options):
                worst = max(findings, key=lambda finding: finding.severity)
                files[part][worst.verdict] += 1
                comparisons[part].update(finding.verdict for finding in findings)
                print(f"{file.name:45} {part:11} {worst}", flush=True)
    print(f"\n{len(options.files)} files. Each counts by its worst verdict, and single comparisons are in brackets.")
    for part in sorted(files, key=[*_PARTS, "no samples"].index):
        counts = [f"{v.value} {files[part][v]} ({comparisons[part][v]})" for v in Verdict if comparisons[part][v]]
        print(f"{part:11} {', '.join(counts)}")
    return int(any(counts[Verdict.DIFFERS] for counts in files.values()))


if __name__ == "__main__":
    sys.exit(main())
