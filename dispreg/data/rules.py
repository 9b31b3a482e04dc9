"""Field rules, and the base class that checks them when an object is made."""

from __future__ import annotations

import dataclasses
import math
import numbers
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from typing import Any, ClassVar, Self

from dispreg.base.errors import Fault, InputError, raise_faults, suggest
from dispreg.base.notes import Note

BusId = int | str
# A rule returns the value in its plain Python form, or raises ValueError(problem, remedy).
Rule = Callable[[Any], Any]

# Far above any real quantity, and low enough that its fourth power is still a float.
MAX_MAGNITUDE = 1e15


def number(low: float = -math.inf, high: float = math.inf, *, above: bool = False, infinite: bool = False) -> Rule:
    """A real number in [low, high]; ``above`` excludes ``low``, and ``infinite`` admits inf for "no limit"."""

    def check(value: Any) -> float:
        # Asking for float first is much faster than asking for numbers.Real alone.
        if isinstance(value, bool) or not isinstance(value, (float, numbers.Real)) or value != value:
            raise ValueError("is not a number", "Give a number, with a point for decimals and no quotes.")
        size: Any = abs(value)
        if size > MAX_MAGNITUDE and not (infinite and size == math.inf):
            raise ValueError("is infinite or too large", f"Give a number of size at most {MAX_MAGNITUDE:g}.")
        plain = float(value)
        if plain < low or plain > high or (above and plain == low):
            wanted = [f"{'above' if above else 'at least'} {low:g}"] * (low > -math.inf)
            wanted += [f"at most {high:g}"] * (high < math.inf)
            raise ValueError("is out of range", f"Give a number that is {' and '.join(wanted)}.")
        return plain

    return check


FINITE = number()
POSITIVE = number(0, above=True)
NON_NEGATIVE = number(0)
LOWER_LIMIT = number(high=MAX_MAGNITUDE, infinite=True)
UPPER_LIMIT = number(-MAX_MAGNITUDE, infinite=True)
RATING = number(0, above=True, infinite=True)
POWER_FACTOR = number(0, 1, above=True)


def whole(low: int, high: int) -> Rule:
    def check(value: Any) -> int:
        if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
            raise ValueError("is not allowed", f"Give a whole number from {low} to {high}.")
        return int(value)

    return check


INDEX = whole(-(2**63), 2**63 - 1)


def text(value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ValueError("is not a name", "Give some text, in quotes.")
    return value if isinstance(value, Note) else str(value)


def flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError("is not true or false", "Write true or false, with no quotes.")
    return value


def bus_id(value: Any) -> BusId:
    if isinstance(value, str):
        return text(value)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise ValueError("is not a bus id", "Give a whole number or a name.")
    return INDEX(value)


def one_of(*choices: str) -> Rule:
    def check(value: Any) -> str:
        if value not in choices:
            raise ValueError("is not known", suggest(value, choices))
        return value

    return check


def instance_of(*kinds: type) -> Rule:
    def check(value: Any) -> Any:
        if not isinstance(value, kinds):
            raise ValueError("has the wrong type", f"Give a {' or a '.join(kind.__name__ for kind in kinds)}.")
        return value

    return check


def many(rule: Rule) -> Rule:
    """A tuple of values that each pass ``rule``. A single value counts as a list of one."""

    def check(value: Any) -> tuple[Any, ...]:
        single = isinstance(value, str | Mapping) or not isinstance(value, Iterable)
        return tuple(rule(item) for item in ([value] if single else value))

    return check


def phases(value: Any) -> tuple[int, ...]:
    numbers = many(whole(1, 3))(value)
    if not numbers or len(set(numbers)) < len(numbers):
        raise ValueError("is not a list of different phases", "Write it like [1] or [1, 2, 3].")
    return numbers


def field(rule: Rule, default: Any = dataclasses.MISSING, *, kw_only: Any = dataclasses.MISSING) -> Any:
    """A dataclass field checked by ``rule``. It may be None exactly when None is its default."""
    return dataclasses.field(default=default, kw_only=kw_only, metadata={"rule": rule})


@cache
def _ruled_fields(kind: Any) -> list[tuple[str, Rule, bool]]:
    """The name and rule of each field that has one, and whether it may be None."""
    specs = (spec for spec in dataclasses.fields(kind) if "rule" in spec.metadata)
    return [(spec.name, spec.metadata["rule"], spec.default is None) for spec in specs]


@dataclasses.dataclass(frozen=True)
class Validated:
    """Checks every field's rule, then the rules between fields, and raises all faults at once."""

    kind: ClassVar[str] = ""
    ordered: ClassVar[tuple[tuple[str, str], ...]] = ()  # (a, b): field a may not exceed field b

    def __post_init__(self) -> None:
        broken: dict[str, tuple[str, str]] = {}
        own_class: type = type(self)
        for name, rule, may_be_none in _ruled_fields(own_class):
            value = getattr(self, name)
            if value is None and may_be_none:
                continue
            try:
                if (plain := rule(value)) is not value:
                    object.__setattr__(self, name, plain)
            except InputError:
                raise
            except ValueError as error:
                broken[name] = (error.args[0], error.args[-1])
        faults = [self.fault(name, *said) for name, said in broken.items()]
        for small, large in self.ordered:
            low, high = getattr(self, small), getattr(self, large)
            if not {small, large} & broken.keys() and low is not None and high is not None and low > high:
                faults.append(self.fault(small, f"is above {large} = {high:g}", f"Lower it, or raise {large}."))
        raise_faults(faults if broken else [*faults, *self.joint_faults()])

    def joint_faults(self) -> Iterator[Fault]:
        """Faults that involve several fields. Called only when each field passes its own rule."""
        return iter(())

    @property
    def title(self) -> str:
        """How messages name this object."""
        name = getattr(self, "name", None)
        return f"{self.kind} {name}" if name else self.kind

    def fault(self, name: str, problem: str, remedy: str) -> Fault:
        return Fault(problem, remedy, self.title, name, getattr(self, name, None))

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed, validated again."""
        names = [spec.name for spec in dataclasses.fields(self)]
        raise_faults(
            Fault("is not a field", suggest(key, names), self.title, key) for key in changes if key not in names
        )
        return dataclasses.replace(self, **changes)
