"""Writes a formula as one C99 file that needs only libm."""

import re
import textwrap
from collections.abc import Iterator

from gp_planning._stored.formula import Formula
from gp_planning._stored.terms import Term, in_order

_EXPRESSIONS = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "div": "{0} / {1}",
    "max": "fmax({0}, {1})",
    "min": "fmin({0}, {1})",
    "exp": "exp({0})",
    "log": "log({0})",
    "sqrt": "sqrt({0})",
    "abs": "fabs({0})",
    "sign": "({0} > 0) - ({0} < 0)",
}
_HEAD = """\
/* A Gaussian process emulator, exported by gp_planning.
 *
 * {name}_predict reads {d} input(s) from x, and writes {m} output(s) to y. The lists below give
 * their names in order, the inputs' ranges, the number that stands for each level, and the
 * typical errors within those ranges. It keeps no state, so threads may share it.
 *
 * Link with -lm. Do not compile with -ffast-math, since its sums cancel to many digits.
 */
#include <math.h>

void {name}_predict(const double *x, double *y);
"""
_LINE_WIDTH = 100


def _literal(text: str) -> str:
    """Quote text, with an octal escape for all that could end it or form a trigraph."""
    data = text.encode(errors="backslashreplace")
    is_safe = re.compile(r"[\w .,:=+\-\[\]()]", re.ASCII).fullmatch
    return '"' + "".join(chr(b) if is_safe(chr(b)) else f"\\{b:03o}" for b in data) + '"'


class _Names:
    """The C expression that names each term. Equal tables of constants are written once."""

    def __init__(self) -> None:
        self.variables: dict[Term, str] = {}
        self.tables: dict[tuple[float, ...], str] = {}

    def __call__(self, term: Term) -> str:
        if term.operation == "input":
            return f"x[{term.value}]"
        if term.operation != "constant":
            return self.variables.setdefault(term, f"t{len(self.variables)}")
        if not term.n_runs:
            return f"({float(term.value)!r})"
        return self.tables.setdefault(tuple(term.value.tolist()), f"c{len(self.tables)}") + "[i]"


def _statement(term: Term, name: _Names) -> str:
    value = _EXPRESSIONS[term.operation].format(*map(name, term.operands))
    return f"const double {name(term)} = {value};"


def _body(results: list[Term], name: _Names) -> Iterator[str]:
    """Write a statement for each single value, and a loop for each sum over the runs."""
    for term in in_order(results):
        if term.n_runs or not term.operands:
            continue
        if term.operation != "total":
            yield _statement(term, name)
            continue
        yield f"double {name(term)} = 0;"
        yield f"for (int i = 0; i < {term.operands[0].n_runs}; i++) {{"
        in_loop = in_order(term.operands, only_over_runs=True)
        yield from (f"    {_statement(inner, name)}" for inner in in_loop if inner.operands)
        yield f"    {name(term)} += {name(term.operands[0])};"
        yield "}"
    yield from (f"y[{j}] = {name(term)};" for j, term in enumerate(results))


def as_c(formula: Formula, stem: str) -> str:
    """Write the file, whose public names begin with `stem`, made into an identifier."""
    prefix, names = re.sub(r"\W", "_", stem, flags=re.ASCII), _Names()
    prefix = prefix if prefix[:1].isalpha() else f"emulator_{prefix}"
    body = [f"    {line}" for line in _body(formula.outputs, names)]
    lines = [_HEAD.format(name=prefix, d=formula.n_inputs, m=len(formula.outputs))]
    for key, texts in formula.legend.items():
        lines += [
            f"const char *const {prefix}_{key}[] = {{",
            *(f"    {_literal(text)}," for text in texts),
            "};",
        ]
    for values, table in names.tables.items():
        numbers = textwrap.wrap(", ".join(map(repr, values)), _LINE_WIDTH, break_on_hyphens=False)
        lines += ["", f"static const double {table}[] = {{", *numbers, "};"]
    lines += ["", f"void {prefix}_predict(const double *x, double *y)", "{", *body, "}", ""]
    return "\n".join(lines)
