"""A safe parser for the text of a constraint, as in --where. It is never run as code.

Saved emulators hold such text, so it is untrusted: only the operators and functions listed here are
evaluated.
"""

import ast
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from gp_planning._base.checks import as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import listed
from gp_planning._space.names import find_column
from gp_planning._space.region import Region
from gp_planning._space.space import constrained
from gp_planning._space.types import Categorical, InputType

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
# A sum of every input is shorter and shallower than this. Much more would exhaust Python's stack.
_LONGEST, _DEEPEST = 20_000, 210
# What parsing and evaluating raise for text that is no condition.
_MALFORMED = (SyntaxError, KeyError, TypeError, ValueError)
_TOO_LARGE = (ArithmeticError, RecursionError, MemoryError)
# A condition is tried on a few points before it is used.
_PROBES = 4
_REMEDY = (
    "Compare inputs with <, >, == and !=, using + - * / ** and, or, not and "
    f"{', '.join(_FUNCTIONS)}. Put a level in quotes, and a name with spaces in backticks."
)


def _text(node: ast.expr) -> str | None:
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else None


@dataclass(frozen=True, eq=False)
class Condition:
    """A function of a data frame. `columns` gives the input behind each name in the `tree`."""

    text: str
    tree: ast.expr
    columns: dict[str, str]

    def __call__(self, X: Any) -> Any:
        with np.errstate(all="ignore"):
            return self._value(self.tree, X)

    def _value(self, node: ast.expr, X: Any) -> Any:
        """Evaluate a node on the frame X, or raise KeyError for any syntax that is not listed."""
        match node:
            case ast.Constant(int() | float() as value):
                return float(value)
            case ast.Name(name):
                return X[self.columns[name]].to_numpy()
            case ast.Call(ast.Name(name), [argument], []):
                return _FUNCTIONS[name](self._value(argument, X))
            case ast.UnaryOp(op, operand):
                return _OPERATORS[type(op)](self._value(operand, X))
            case ast.BinOp(left, op, right):
                return _OPERATORS[type(op)](self._value(left, X), self._value(right, X))
            case ast.BoolOp(op, values):
                return reduce(_OPERATORS[type(op)], (self._value(part, X) for part in values))
            case ast.Compare(first, ops, rest):
                sides = [_text(part) or self._value(part, X) for part in (first, *rest)]
                tests = (_OPERATORS[type(op)](*sides[i : i + 2]) for i, op in enumerate(ops))
                return reduce(np.logical_and, tests)
        raise KeyError(ast.unparse(node))


def _check_level(name: str, input_type: InputType, value: Any) -> None:
    """Refuse a comparison with a value that the input never has, which would be constant."""
    if isinstance(input_type, Categorical) and value not in input_type.known:
        raise PlanningError(
            f"{name} has no level {value!r}, only {listed(map(repr, input_type.known))}."
        )
    if isinstance(value, str) and not isinstance(input_type, Categorical):
        raise PlanningError(f"{name} is a number, and {value!r} is text.")


def _check_levels(condition: Condition, types: Mapping[str, InputType]) -> None:
    comparisons = [node for node in ast.walk(condition.tree) if isinstance(node, ast.Compare)]
    for node in comparisons:
        for op, pair in zip(node.ops, pairwise([node.left, *node.comparators]), strict=True):
            for side, other in (pair, pair[::-1]):
                is_level = _text(other) is not None or isinstance(op, ast.Eq | ast.NotEq)
                if isinstance(side, ast.Name) and isinstance(other, ast.Constant) and is_level:
                    name = condition.columns[side.id]
                    _check_level(name, types[name], other.value)
                elif _text(other) is not None:
                    raise PlanningError(f"{_text(other)!r} is not compared with an input.")


def _depth(tree: ast.AST) -> int:
    nodes, depth = [tree], 0
    while nodes := [child for node in nodes for child in ast.iter_child_nodes(node)]:
        depth += 1
    return depth


def _read_condition(text: str, types: Mapping[str, InputType], probe: Any) -> Condition:
    """Parse a condition, check its names and levels, and try it on the small frame `probe`."""
    quoted = {f"_{i}_": name for i, name in enumerate(re.findall("`([^`]*)`", text))}
    placeholders, names = iter(quoted), list(types)
    if len(text) > _LONGEST:
        raise PlanningError(f"--where has over {_LONGEST:,} characters. Write it more briefly.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Python's advice on its own syntax is of no use here.
            plain = re.sub("`[^`]*`", lambda _: next(placeholders), text).strip()
            tree = ast.parse(plain, mode="eval").body
        if _depth(tree) > _DEEPEST:
            raise PlanningError("it is nested too deeply.")
        called = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
        used = {n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and n not in called}
        condition = Condition(
            text, tree, {name: names[find_column(quoted.get(name, name), names)] for name in used}
        )
        _check_levels(condition, types)
        verdicts = np.asarray(condition(probe))
    except PlanningError as error:
        raise PlanningError(f"--where {text!r}: {error} {_REMEDY}") from None
    except (*_MALFORMED, *_TOO_LARGE):
        verdicts = np.empty(0)
    if verdicts.dtype != bool or verdicts.shape != (len(probe),):
        raise PlanningError(f"--where {text!r} is not a condition on the inputs. {_REMEDY}")
    return condition


def with_condition(region: Region, where: str | None) -> Region:
    """Restrict a region to where the text of a condition holds, if there is one."""
    if where is None:
        return region
    types = dict(zip(region.labels, region.types, strict=True))
    region = replace(region, names=region.labels)
    probe = region.as_user_points(region.points(_PROBES, as_rng(None)))
    return constrained(region, _read_condition(where, types, probe))
