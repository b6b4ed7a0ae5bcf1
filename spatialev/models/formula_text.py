"""A formula as its writer means it, where Python or the algebra of terms would silently read it otherwise."""

from __future__ import annotations

import ast
import re
from contextlib import suppress
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spatialev.errors import InputError

if TYPE_CHECKING:
    from formulaic import Formula

# R's sign for a power. In Python it is the exclusive or, which gives whole numbers a wrong value and no error.
_CARET = re.compile(r"\^(?=[\s(-]*[\d.])")


def parsed(text: str, data: pd.DataFrame) -> tuple[Formula, dict[str, str]]:
    """The formula, and for each expression that was rewritten in it, the one that was given.

    A statistic of a whole column, such as ``t.mean()``, becomes its value in these data, and so holds for other rows.
    """
    from formulaic import Formula
    from formulaic.formula import SimpleFormula
    from formulaic.parser.types import Factor, Term

    formula = Formula(_with_powers(_CARET.sub("**", text)))
    if not isinstance(formula, SimpleFormula):
        return formula, {}
    as_given = {}
    terms = []
    for term in formula:
        factors = []
        for factor in term.factors:
            # Python cannot parse a name in backticks.
            is_python = factor.eval_method is Factor.EvalMethod.PYTHON and "`" not in factor.expr
            code = _rewritten(factor.expr, data) if is_python else factor.expr
            if code != factor.expr:
                as_given[code] = factor.expr
            factors.append(Factor(code, eval_method=factor.eval_method, kind=factor.kind))
        terms.append(Term(factors))
    return Formula(terms, _ordering="none"), as_given


def _with_powers(text: str) -> str:
    """The text with ``I(t**2)`` for ``t**2``, which in the algebra of terms is just ``t``."""
    from formulaic.parser.algos.tokenize import tokenize

    tokens = list(tokenize(text))
    triples = list(zip(tokens, tokens[1:], tokens[2:], strict=False))
    for left, operator, right in reversed(triples):
        if not left.token.isidentifier():
            continue
        if operator.token in ("*", ":") and right.token == left.token:
            raise InputError(f"a term times itself is only that term; write I({left.token}**2) for its square")
        if operator.token == "**" and right.token[0].isdigit():
            before, after = text[: left.source_start], text[right.source_end + 1 :]
            text = f"{before}I({left.token}**{right.token}){after}"
    return text


def _rewritten(code: str, data: pd.DataFrame) -> str:
    tree = _Rewriter(data).visit(ast.parse(code, mode="eval"))
    return ast.unparse(tree)


class _Rewriter(ast.NodeTransformer):
    """Puts numbers in place of the columns' statistics, and takes powers in floating point."""

    def __init__(self, data: pd.DataFrame) -> None:
        self._columns: dict[str, Any] = {str(name): column for name, column in data.items()}

    def visit(self, node: ast.AST) -> Any:
        if isinstance(node, ast.Call | ast.Subscript) and self._uses_columns(node):
            # What fails here needs formulaic's own functions, or will fail there with a better message.
            with suppress(Exception), np.errstate(all="ignore"):
                value = eval(ast.unparse(node), {"np": np}, self._columns)
                if isinstance(value, Real) and np.isfinite(float(value)):
                    # Parsed, so that a negative number keeps its brackets.
                    return ast.parse(repr(np.asarray(value).item()), mode="eval").body
        node = self.generic_visit(node)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow) and self._uses_columns(node.left):
            # Even in 64 bits, the sixth power of a year wraps round.
            node.left = ast.BinOp(ast.Constant(1.0), ast.Mult(), node.left)
        return node

    def _uses_columns(self, node: ast.AST) -> bool:
        return any(isinstance(part, ast.Name) and part.id in self._columns for part in ast.walk(node))
