"""Formulas: arithmetic on the coordinates, the time and named constants.

The text never reaches Python's own parser. It becomes a postfix program over the operations of `operations.py`, in
which all that is constant has already been worked out.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chns_petsc.errors import InputError
from chns_petsc.schema.operations import COMPARISONS, FUNCTIONS, OPERATIONS
from chns_petsc.schema.spelling import quote, shorten, suggestion

MAX_LENGTH = 10_000
MAX_DEPTH = 100
VARIABLES = ("x", "y", "z", "t")

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"{_NUMBER}|\w+|\*\*|[<>=!]=|\S")
_PRECEDENCE = {"|": 1, "&": 2, **dict.fromkeys(COMPARISONS, 3), "+": 4, "-": 4, "*": 5, "/": 5, "%": 5, "**": 6}
_TYPOGRAPHY = str.maketrans({"^": "**", "−": "-", "×": "*", "·": "*"})
_HINTS = {
    ",": "write decimals with a point",
    ".": "a formula has no attributes, so write sin(x) and not np.sin(x)",
    "and": "write & for and",
    "or": "write | for or",
    "if": "write where(condition, a, b)",
}


@dataclass(frozen=True)
class Formula:
    """A function of position and time. Two are equal if they do the same arithmetic on the same numbers."""

    text: str = field(compare=False)
    program: tuple[float | str, ...] = field(repr=False)
    # The least and the greatest value of each field that it names. Estimates take the latter for a field not at hand.
    stand_ins: Mapping[str, tuple[float, float]] = field(default_factory=dict, compare=False, repr=False)

    @classmethod
    def parse(
        cls, text: str, constants: Mapping[str, float] | None = None, variables: Sequence[str] = VARIABLES
    ) -> "Formula":
        """Read `text`, which may name the `constants`, the `variables` and pi."""
        return cls(text, _Parser(text, constants or {}, variables).parse())

    @property
    def constant(self) -> float | None:
        """The value, if it depends on neither position nor time."""
        first = self.program[0]
        return first if len(self.program) == 1 and isinstance(first, float) else None

    @property
    def depends_on_time(self) -> bool:
        return "t" in self.program

    def __call__(
        self, *coordinates: ArrayLike, t: ArrayLike = 0.0, fields: Mapping[str, ArrayLike] | None = None
    ) -> NDArray[np.float64]:
        """A new array with the shape that x, y(, z) broadcast to. It may hold values that are not finite."""
        given: dict[str, ArrayLike] = {name: span[1] for name, span in self.stand_ins.items()}
        given |= {"t": t, **dict(zip(VARIABLES, coordinates, strict=False)), **(fields or {})}
        values = {name: np.asarray(value, dtype=float) for name, value in given.items()}
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self.program:
                if isinstance(step, float):
                    stack.append(step)
                elif step in values:
                    stack.append(values[step])
                else:
                    count, apply = OPERATIONS[step]
                    stack[-count:] = [apply(*stack[-count:])]
        return np.full(np.broadcast_shapes(*(value.shape for value in values.values())), stack[0], dtype=float)


Given = float | Formula  # a value that may vary, as a number wherever it doesn't


def sample(given: Given, points: Sequence[ArrayLike], time: float) -> NDArray[np.float64]:
    if isinstance(given, Formula):
        return given(*points, t=time)
    return np.full(np.broadcast_shapes(*map(np.shape, points)), given)


def names_in(text: str) -> set[str]:
    """The names that a formula mentions, whether or not it is valid."""
    return {token for token in _TOKEN.findall(text[:MAX_LENGTH]) if token.isidentifier()}


class _Parser:
    """Precedence climbing. Operators bind as in Python, but for & and |, which bind less than comparisons."""

    def __init__(self, text: str, constants: Mapping[str, float], variables: Sequence[str]) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"a formula may have {MAX_LENGTH:,} characters, and this has {len(text):,}")
        self.text = text
        self.constants = constants
        self.variables = variables
        self.tokens = ["", *reversed(_TOKEN.findall(text.translate(_TYPOGRAPHY)))]  # taken from the back; "" ends it
        self.program: list[float | str] = []

    def parse(self) -> tuple[float | str, ...]:
        self._expression(0, 0)
        self._expect("")
        return tuple(self.program)

    def _expression(self, weakest: int, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise self._error(f"more than {MAX_DEPTH} levels of nesting")
        self._operand(depth)
        while _PRECEDENCE.get(self.tokens[-1], -1) >= weakest:
            operator = self.tokens.pop()
            # Only powers group to the right.
            self._expression(_PRECEDENCE[operator] + (operator != "**"), depth + 1)
            if operator in COMPARISONS and self.tokens[-1] in COMPARISONS:
                raise self._error("a chain of comparisons", "write (a < x) & (x < b)")
            self._apply(operator)

    def _operand(self, depth: int) -> None:
        token = self.tokens.pop()
        if token in ("+", "-"):
            self._expression(_PRECEDENCE["**"], depth + 1)
            if token == "-":
                self._apply("negate")
        elif token == "(":
            self._expression(0, depth + 1)
            self._expect(")")
        elif re.fullmatch(_NUMBER, token):
            self._push(float(token))
        elif not token.isidentifier():
            raise self._unexpected(token)
        elif self.tokens[-1] == ".":
            raise self._unexpected(".")
        elif token in self.variables:
            self.program.append(token)
        elif token in self.constants:
            self._push(float(self.constants[token]))
        elif token in ("pi", "π"):
            self._push(math.pi)
        elif self.tokens[-1] == "(":
            self._call(token, depth)
        else:
            raise self._unknown(token)

    def _call(self, name: str, depth: int) -> None:
        if name not in FUNCTIONS:
            raise self._error(f"unknown function {shorten(name)}", suggestion(name, FUNCTIONS))
        count = 0
        while self.tokens[-1] == ("," if count else "("):
            self.tokens.pop()
            self._expression(0, depth + 1)
            count += 1
        self._expect(")")
        if count != FUNCTIONS[name].arguments:
            raise self._error(f"{name} takes {FUNCTIONS[name].arguments} argument(s) and has {count}")
        self._apply(name)

    def _apply(self, name: str) -> None:
        count, apply = OPERATIONS[name]
        arguments = self.program[-count:]
        if all(isinstance(argument, float) for argument in arguments):
            del self.program[-count:]
            with np.errstate(all="ignore"):
                self._push(float(apply(*arguments)))
        else:
            self.program.append(name)

    def _push(self, value: float) -> None:
        if not math.isfinite(value):
            raise self._error("a value that is not finite")
        self.program.append(value)

    def _expect(self, wanted: str) -> None:
        if (token := self.tokens.pop()) != wanted:
            if token not in _HINTS and (token[:1].isalnum() or token == "("):
                raise self._error(f"no operator before {quote(token)}", "write products with *, and no units")
            raise self._unexpected(token)

    def _unknown(self, name: str) -> InputError:
        if name in VARIABLES:
            return self._error(f"{name} has no value here, but is used")
        if name in FUNCTIONS:
            return self._error(f"{name} lacks its brackets")
        if name in ("phi", "φ", "mu", "μ", "pressure", "u", "v", "w"):
            if set(self.variables) - set(VARIABLES):
                return self._error(f"unknown name {name}", f"this case has {', '.join(self.variables)}")
            return self._error(f"unknown name {name}", "a formula can use position, time and constants, but no field")
        if name.lower() in ("nan", "inf"):
            return self._error("a value that is not finite")
        known = [*self.variables, "pi", *self.constants]
        return self._error(f"unknown name {shorten(name)}", suggestion(name, known))

    def _unexpected(self, token: str) -> InputError:
        return self._error(f"unexpected {quote(token) if token else 'end'}", _HINTS.get(token))

    def _error(self, cause: str, hint: str | None = None) -> InputError:
        return InputError(f"{cause} in {quote(self.text)}" + (f"; {hint}" if hint else ""))
