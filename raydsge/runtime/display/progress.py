"""How far each cell has come, and how much work is left."""

from dataclasses import dataclass, field


@dataclass
class CellProgress:
    """`expected` holds the core seconds of the stages not yet ended, by name."""

    label: str
    expected: dict[str, float]
    stage: str = ""
    spent: float = 0.0  # core seconds of this command, in all stages
    working: bool = False  # whether a job of the current stage has had a worker
    ended: bool = False
    used: dict[str, list[float]] = field(default_factory=dict)  # each stage's processor time, by job
    _rounds_left: float = 0.0
    _totals: list[int] = field(default_factory=list)
    _done: list[int] = field(default_factory=list)
    _measured: tuple[int, float] = (0, 0.0)  # units and seconds in the current stage

    def begin(self, stage: str, totals: list[int], rounds_left: float = 0.0) -> None:
        self.stage, self._totals, self._done = stage, totals, [0] * len(totals)
        self._measured, self.working, self._rounds_left = (0, 0.0), False, rounds_left

    def report(self, job: int, done: int, seconds: float = 0.0, processor_seconds: float = 0.0) -> None:
        done = min(done, self._totals[job])
        if seconds:
            self._measured = (self._measured[0] + done - self._done[job], self._measured[1] + seconds)
            self.spent += seconds
            used = self.used.setdefault(self.stage, [])
            used += [0.0] * (len(self._totals) - len(used))
            used[job] = round(used[job] + processor_seconds, 3)
        self._done[job], self.working = done, True

    def end(self) -> None:
        units, seconds = self._measured
        if units or not self._rounds_left:
            self.expected[self.stage] = self._rounds_left * seconds
        self.begin("", [])

    def close(self) -> None:
        self.end()
        self.expected, self.ended = {}, True

    @property
    def stage_share(self) -> float:
        return sum(self._done) / max(sum(self._totals), 1)

    @property
    def seconds_left(self) -> float:
        """The current stage goes at its measured pace, once it has one; the others as expected."""
        later = sum(seconds for stage, seconds in self.expected.items() if stage != self.stage)
        units, seconds = self._measured
        if units:
            return later + seconds / units * (sum(self._totals) * (1 + self._rounds_left) - sum(self._done))
        return later + max(
            self.expected.get(self.stage, 0.0) * (1 - self.stage_share / (1 + self._rounds_left)) - seconds, 0.0
        )

    @property
    def share(self) -> float:
        return 1.0 if self.ended else self.spent / max(self.spent + self.seconds_left, 1e-9)
