"""Writes a model's terms as one C99 file that needs only libm."""

import re
import textwrap
from collections.abc import Iterator

from gp_planning._stored.formula import formula
from gp_planning._stored.legend import legend
from gp_planning._stored.models import ModelView
from gp_planning._stored.terms import Term, in_order

_FORMS = {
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


def _text(words: str) -> str:
    """A string literal in which nothing can end the string or form a trigraph."""
    data = words.encode(errors="backslashreplace")
    is_safe = re.compile(r"[\w .,:=+\-\[\]()]", re.ASCII).fullmatch
    return '"' + "".join(chr(b) if is_safe(chr(b)) else f"\\{b:03o}" for b in data) + '"'


class _Names:
    """What the code calls each term. Equal tables of constants are written once."""

    def __init__(self) -> None:
        self.variables: dict[Term, str] = {}
        self.tables: dict[tuple[float, ...], str] = {}

    def __call__(self, term: Term) -> str:
        if term.operation == "input":
            return f"x[{term.value}]"
        if term.operation != "constant":
            return self.variables.setdefault(term, f"t{len(self.variables)}")
        if not term.size:
            return f"({float(term.value)!r})"
        return self.tables.setdefault(tuple(term.value.tolist()), f"c{len(self.tables)}") + "[i]"


def _statement(term: Term, name: _Names) -> str:
    value = _FORMS[term.operation].format(*map(name, term.parts))
    return f"const double {name(term)} = {value};"


def _body(results: list[Term], name: _Names) -> Iterator[str]:
    for term in (one for one in in_order(results) if one.parts and not one.size):
        if term.operation != "total":
            yield _statement(term, name)
            continue
        yield f"double {name(term)} = 0;"
        yield f"for (int i = 0; i < {term.parts[0].size}; i++) {{"
        inner = in_order(term.parts, only_runs=True)
        yield from (f"    {_statement(one, name)}" for one in inner if one.parts)
        yield f"    {name(term)} += {name(term.parts[0])};"
        yield "}"
    yield from (f"y[{j}] = {name(term)};" for j, term in enumerate(results))


def as_c(view: ModelView, stem: str) -> str:
    prefix, names = re.sub(r"\W", "_", stem, flags=re.ASCII), _Names()
    prefix = prefix if prefix[:1].isalpha() else f"emulator_{prefix}"
    body = [f"    {line}" for line in _body(formula(view), names)]
    lines = [_HEAD.format(name=prefix, d=view.region.n_inputs, m=len(view.outputs))]
    for key, words in legend(view).items():
        lines += [
            f"const char *const {prefix}_{key}[] = {{",
            *(f"    {_text(w)}," for w in words),
            "};",
        ]
    for values, table in names.tables.items():
        numbers = textwrap.wrap(", ".join(map(repr, values)), _LINE_WIDTH, break_on_hyphens=False)
        lines += ["", f"static const double {table}[] = {{", *numbers, "};"]
    lines += ["", f"void {prefix}_predict(const double *x, double *y)", "{", *body, "}", ""]
    return "\n".join(lines)
