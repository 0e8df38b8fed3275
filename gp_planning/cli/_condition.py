"""Turns the words of --where into a constraint. They are arithmetic, and are never run as code."""

import ast
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning.cli._header import find_column

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.float_power,
    ast.Mod: np.mod,
    ast.USub: np.negative,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_FUNCTIONS = {"abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "log": np.log, "log10": np.log10}
_REMEDY = (
    "Compare inputs with <, >, == and !=, using + - * / ** and, or, not and "
    f"{', '.join(_FUNCTIONS)}. Put a level in quotes, and a name with spaces in backticks."
)


@dataclass(frozen=True, eq=False)
class Condition:
    """A function of a data frame. `columns` gives the input behind each name in the `tree`."""

    tree: ast.expr
    columns: dict[str, str]

    def __call__(self, X: Any) -> Any:
        with np.errstate(all="ignore"):
            return self._value(self.tree, X)

    def _value(self, node: ast.expr, X: Any) -> Any:
        match node:
            case ast.Constant(str() | int() | float() as value):
                return value
            case ast.Name(name):
                return X[self.columns[name]].to_numpy()
            case ast.Call(ast.Name(name), [argument], []):
                return _FUNCTIONS[name](self._value(argument, X))
            case ast.UnaryOp(op, operand):
                return _OPERATORS[type(op)](self._value(operand, X))
            case ast.BinOp(left, op, right):
                return _OPERATORS[type(op)](self._value(left, X), self._value(right, X))
            case ast.BoolOp(op, values):
                return reduce(_OPERATORS[type(op)], (self._value(one, X) for one in values))
            case ast.Compare(first, ops, rest):
                sides = [self._value(one, X) for one in (first, *rest)]
                tests = (_OPERATORS[type(op)](*sides[i : i + 2]) for i, op in enumerate(ops))
                return reduce(np.logical_and, tests)
        raise KeyError(ast.unparse(node))


def read_condition(text: str, names: Sequence[str], probe: Any) -> Condition:
    """`probe` is a frame of a few points, on which the condition is tried."""
    quoted = {f"_{i}_": name for i, name in enumerate(re.findall("`([^`]*)`", text))}
    stand_ins = iter(quoted)
    try:
        tree = ast.parse(
            re.sub("`[^`]*`", lambda _: next(stand_ins), text).strip(), mode="eval"
        ).body
        called = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
        used = {n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and n not in called}
        condition = Condition(
            tree, {one: names[find_column(quoted.get(one, one), names)] for one in used}
        )
        verdicts = np.asarray(condition(probe))
    except PlanningError as error:
        raise PlanningError(f"--where {text!r}: {error} {_REMEDY}") from None
    except (SyntaxError, KeyError, TypeError, ValueError, OverflowError, RecursionError):
        verdicts = np.empty(0)
    if verdicts.dtype != bool or verdicts.shape != (len(probe),):
        raise PlanningError(f"--where {text!r} is not a condition on the inputs. {_REMEDY}")
    return condition
