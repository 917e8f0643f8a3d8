"""The expressions of --let, from text to the steps of a program. Nothing is ever passed to eval."""

import ast
import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from rtrls.errors import InputError
from rtrls.settings.values import Column

Let = tuple[str, str]  # a name and its expression
Pairs = Mapping[Column, tuple[float, float]]

NUMBER, COLUMN, STORE, ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, NEGATE = range(9)
NOT_BELOW, NOT_ABOVE, MIN, MAX = range(9, 13)
ABS, SIGN, SQRT, EXP, LOG, SIN, COS, TANH = range(13, 21)
# These have a memory, and those from DERIV on work in seconds.
LAG, DIFF, DERIV, INTEGRAL, LOWPASS = range(21, 26)

# Of all the expressions together. They bound the time that a sample takes.
MOST_STEPS, MOST_LAGGED = 1000, 100_000
_LONGEST_CHARS = 1000

_OPERATORS = {ast.Add: ADD, ast.Sub: SUBTRACT, ast.Mult: MULTIPLY, ast.Div: DIVIDE, ast.Pow: POWER}
_OF_ONE = {"abs": ABS, "sign": SIGN, "sqrt": SQRT, "exp": EXP, "log": LOG, "sin": SIN, "cos": COS}
_OF_ONE |= {"tanh": TANH, "diff": DIFF, "deriv": DERIV, "integral": INTEGRAL}
_OF_SEVERAL = {"min": MIN, "max": MAX}
_AWKWARD = 'a column with an awkward name is col("Temp, °C"), and the second is col(2)'


class Step(NamedTuple):
    """Its operands are the results of earlier steps."""

    operation: int
    first: int = 0
    second: int = 0
    number: float = 0.0  # a constant, a lag or a frequency
    column: Column = ""


def parse(lets: Sequence[Let], valid: Pairs, scale: Pairs) -> list[Step]:
    """Each expression ends in its own --valid and --scale, and a STORE under its name."""
    steps: list[Step] = []
    for name, text in lets:
        try:
            _Parser(steps).parse(_tree(text))
        except InputError as error:
            shown = text if len(text) <= 60 else text[:59] + "…"
            raise InputError(f"In --let {name}={shown}, {error}.") from None
        endings = [*zip((NOT_BELOW, NOT_ABOVE), valid.get(name, ()), strict=False)]
        for operation, number in [
            *endings,
            *zip((MULTIPLY, ADD), scale.get(name, ()), strict=False),
        ]:
            steps += [Step(NUMBER, number=number), Step(operation, len(steps) - 1, len(steps))]
        steps.append(Step(STORE, len(steps) - 1, column=name))
    if len(steps) > MOST_STEPS:
        raise InputError(f"--let takes at most {MOST_STEPS:,} terms in all; use fewer.")
    if sum(step.number for step in steps if step.operation == LAG) > MOST_LAGGED:
        raise InputError(f"The lags of --let may add up to {MOST_LAGGED:,}; use shorter ones.")
    return steps


def columns_read(steps: Sequence[Step]) -> list[Column]:
    """Those of the source, and not the derived ones."""
    derived: set[Column] = set()
    found: dict[Column, None] = {}
    for step in steps:
        if step.operation == STORE:
            derived.add(step.column)
        elif step.operation == COLUMN and step.column not in derived:
            found[step.column] = None
    return list(found)


def _tree(text: str) -> ast.expr:
    if len(text) > _LONGEST_CHARS:
        raise InputError(f"there are over {_LONGEST_CHARS:,} characters; split it into several")
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(text.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(f"the expression cannot be read; {_AWKWARD}") from None


class _Parser:
    def __init__(self, steps: list[Step]) -> None:
        self._steps = steps

    def parse(self, tree: ast.expr) -> None:
        """The last step has the result."""
        try:
            self._result(tree)
        except RecursionError:
            raise InputError("the terms are nested too deeply; split it into several") from None

    def _add(self, step: Step) -> int:
        self._steps.append(step)
        return len(self._steps) - 1

    def _result(self, node: ast.expr) -> int:
        if (number := _number(node)) is not None:
            return self._add(Step(NUMBER, number=number))
        if name := _name(node):
            return self._add(Step(COLUMN, column=name))
        match node:
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                operands = self._result(left), self._result(right)
                return self._add(Step(_OPERATORS[type(operator)], *operands))
            case ast.BinOp(_, ast.BitXor(), _):
                raise InputError("a power is written **, not ^")
            case ast.UnaryOp(ast.USub(), operand):
                return self._add(Step(NEGATE, self._result(operand)))
            case ast.UnaryOp(ast.UAdd(), operand):
                return self._result(operand)
            case ast.Call(ast.Name(function), arguments, []):
                return self._call(function, arguments)
        raise InputError(
            f"{ast.unparse(node)!r} is not a number, a column, a function or + - * / **; {_AWKWARD}"
        )

    def _call(self, function: str, arguments: list[ast.expr]) -> int:
        match function, arguments:
            case "col", [ast.Constant(str() | int() as column)] if column and column is not True:
                return self._add(Step(COLUMN, column=column))
            case "col", _:
                raise InputError(_AWKWARD)
            case "lag", [signal, count] if (lag := _number(count) or 0.0) >= 1 and lag % 1 == 0:
                return self._add(Step(LAG, self._result(signal), number=lag))
            case "lag", [signal, count] if _number(count) == 0.0:
                return self._result(signal)
            case "lag", _:
                raise InputError("lag takes a signal and a whole number of samples, as lag(x, 2)")
            case "lowpass", [signal, cutoff] if (hertz := _number(cutoff) or 0.0) > 0.0:
                return self._add(Step(LOWPASS, self._result(signal), number=hertz))
            case "lowpass", _:
                raise InputError("lowpass takes a signal and a number of hertz, as lowpass(x, 5)")
            case _, [signal] if function in _OF_ONE:
                return self._add(Step(_OF_ONE[function], self._result(signal)))
            case _, [_, _, *_] if function in _OF_SEVERAL:
                result = self._result(arguments[0])
                for other in arguments[1:]:
                    result = self._add(Step(_OF_SEVERAL[function], result, self._result(other)))
                return result
        if function in _OF_ONE or function in _OF_SEVERAL:
            wanted = "one argument" if function in _OF_ONE else "two or more arguments"
            raise InputError(f"{function} takes {wanted}")
        known = " ".join([*_OF_ONE, *_OF_SEVERAL, "lag", "lowpass", "col"])
        raise InputError(f"there is no function {function!r}; there are {known}")


def _number(node: ast.expr) -> float | None:
    if isinstance(node, ast.Constant) and type(node.value) in (int, float):
        return float(str(node.value))  # A huge integer becomes infinity this way.
    return None


def _name(node: ast.expr) -> str | None:
    """`rpm`, `motor.rpm` or `acc[0]`."""
    match node:
        case ast.Name(name):
            return name
        case ast.Attribute(owner, key) if prefix := _name(owner):
            return f"{prefix}.{key}"
        case ast.Subscript(owner, ast.Constant(int(index))) if prefix := _name(owner):
            return f"{prefix}[{index}]"
    return None
