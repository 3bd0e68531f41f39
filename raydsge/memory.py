"""Refusing work that the memory cannot hold, by the name of the size at fault and with one that would fit."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from typing import NamedTuple

from raydsge import limits
from raydsge.errors import TooLarge
from raydsge.machine import usable_memory

_SLIGHT = 20_000_000  # bytes, which fit wherever raydsge itself does


class Size(NamedTuple):
    """A setting or an argument. The one to blame is the furthest above its `usual` value."""

    name: str
    value: int
    usual: int


class Need(NamedTuple):
    """What one step of the work holds at once. `formula` gives its bytes from the sizes' values, and errs low."""

    purpose: str
    formula: Callable[..., int]
    sizes: tuple[Size, ...]
    processes: int = 1  # that share those bytes equally
    on_workers: bool = True

    def at(self, values: dict[str, int]) -> int:
        """The bytes, with these sizes changed."""
        return self.formula(*(values.get(size.name, int(size.value)) for size in self.sizes))


def require_memory(needs: Iterable[Need], on_cluster: bool = False) -> None:
    """A cluster's nodes may not exist yet, so each of its workers is taken to have a large one to itself."""
    if not (large := [need for need in needs if need.at({}) > _SLIGHT]):
        return
    whole, each = usable_memory(), _address_space()

    def room(need: Need) -> int:
        return (
            need.processes * limits.NODE_BYTES if on_cluster and need.on_workers else min(whole, need.processes * each)
        )

    if not (excessive := [need for need in large if need.at({}) > room(need)]):
        return
    worst = max(excessive, key=lambda need: need.at({}) // room(need))
    blamed = _by_excess(worst.sizes)
    others = [f"{size.name}={_digits(size.value)}" for size in blamed[1:] if size.value > size.usual]
    place = "is available here"
    if on_cluster and worst.on_workers:
        place = "is as much as a large node has" if worst.processes == 1 else "is as much as large nodes would have"
    # The formulas err low, and the processes need some memory of their own.
    fitting = _fitting(large, excessive, lambda need: room(need) // 3)
    remedy = "Use a smaller model, or a machine with more memory."
    if fitting:
        remedy = f"Lower it: {' '.join(f'{name}={value}' for name, value in fitting.items())} would fit."
    raise TooLarge(
        f"{blamed[0].name}={_digits(blamed[0].value)}{', with ' + ' and '.join(others) + ',' if others else ''} "
        f"needs about {_amount(worst.at({}))} of memory for {worst.purpose}, but {_amount(room(worst))} {place}. "
        f"{remedy}"
    )


def require_countable(sizes: Iterable[Size]) -> None:
    """For sizes that cost only time."""
    for name, value, usual in sizes:
        if value > limits.COUNT:
            raise TooLarge(f"{name}={_digits(value)} is beyond the limit of 2^63 - 1. Lower it: {usual} is usual.")


def out_of_memory(error: MemoryError) -> TooLarge:
    """For what the estimates did not foresee, such as the memory that other programs hold."""
    if isinstance(error, TooLarge):
        return error
    detail = f" ({error})" if str(error) else ""
    return TooLarge(
        f"The memory ran out{detail}. Lower the particles, draws or periods, run less at once, or use a machine "
        "with more memory."
    )


@contextmanager
def within_memory(*needs: Need) -> Iterator[None]:
    """Refuse the block if it cannot fit, and explain if it still does not."""
    require_memory(needs)
    try:
        yield
    except MemoryError as error:
        raise out_of_memory(error) from None


def _address_space() -> int:
    """What `ulimit -v` leaves one process. Some batch systems enforce their allocation by it."""
    if sys.platform != "linux":
        return sys.maxsize
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return limit if limit > 0 else sys.maxsize


def _by_excess(sizes: Iterable[Size]) -> list[Size]:
    return sorted(set(sizes), key=lambda size: (-1000 * int(size.value) // size.usual, size.name))


def _fitting(needs: list[Need], excessive: list[Need], room: Callable[[Need], int]) -> dict[str, int]:
    """Round values with which all fits. No size goes below its usual value while another is above its own."""
    values: dict[str, int] = {}

    def fit(chosen: list[Need], changes: dict[str, int]) -> bool:
        return all(need.at(values | changes) <= room(need) for need in chosen)

    for below_usual in (False, True):
        for size in _by_excess(size for need in excessive for size in need.sizes):
            name, low, high = size.name, 1 if below_usual else size.usual, values.get(size.name, int(size.value))
            if high > low and not fit([need for need in excessive if size in need.sizes], {}):
                own = [need for need in needs if size in need.sizes]
                values[name] = next((n for n in _round_numbers(low, high) if fit(own, {name: n})), low)
    return values if fit(excessive, {}) else {}


def _round_numbers(low: int, high: int) -> list[int]:
    """Those with two significant digits from `low` up to below `high`, the largest first."""
    return sorted({n for power in range(17) for lead in range(1, 100) if low <= (n := lead * 10**power) < high})[::-1]


def _digits(value: int) -> str:
    return str(value) if value < 10**15 else f"{Decimal(int(value)):.3g}"


def _amount(count: int) -> str:
    unit, power = ("TB", 12) if count >= 10**12 else ("GB", 9) if count >= 10**9 else ("MB", 6)
    value = Decimal(count) / 10**power
    return f"{value:{'.1f' if value < 100 else ',.0f' if value < 10**9 else '.2g'}} {unit}"
