"""Arguments held to the plain types that a public function declares, so that a wrong one is named at once."""

from __future__ import annotations

import inspect
import math
import os
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from spatialev.checks import check_flag, number_or_nan, quoted
from spatialev.errors import InputError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# The results that other functions take. They are known by name, since to import them would load JAX.
_CLASSES = {"Fit", "RiskMeasures", "Chains", "Hierarchy", "Neva", "Losses", "BootstrapLevel", "FarimaFit", "Generator"}
_IN_WORDS = {"int": "a whole number", "float": "a finite number", "str": "text", "Path": "a path", "None": "None"}
# Stands for an argument that is not of a type.
_WRONG = object()


def typed(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make a function refuse an argument that is not the number, flag, text or result that its annotation says.

    Numbers of any type arrive as Python's own. Arguments with other annotations are left to the function.
    """
    signature = inspect.signature(function)
    plain = {}
    for name, parameter in signature.parameters.items():
        kinds = [kind.rpartition(".")[2] for kind in str(parameter.annotation).split(" | ")]
        if set(kinds) <= {*_CLASSES, *_IN_WORDS, "bool"}:
            plain[name] = kinds

    @wraps(function)
    def with_checks(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        bound = signature.bind(*arguments, **keywords)
        for name, value in bound.arguments.items():
            if name in plain:
                bound.arguments[name] = _checked(value, plain[name], name)
        return function(*bound.args, **bound.kwargs)

    return with_checks


def _checked(value: Any, kinds: list[str], name: str) -> Any:
    """The value as the first of these types that it can stand for."""
    if kinds == ["bool"]:
        return check_flag(value, name)
    for kind in kinds:
        converted = _as_kind(value, kind)
        if name == "seed" and isinstance(converted, int) and converted < 0:
            raise InputError(f"seed must be a whole number of at least 0, not {converted}")
        if converted is not _WRONG:
            return converted
    wanted = " or ".join(_IN_WORDS.get(kind, f"a {kind}") for kind in kinds)
    raise InputError(f"{name} must be {wanted}, not {quoted(value)}")


def _as_kind(value: Any, kind: str) -> Any:
    number = number_or_nan(value)
    match kind:
        case "int":
            # A seed may have more digits than a float.
            whole = value if isinstance(value, int | np.integer) else number
            return int(whole) if number.is_integer() else _WRONG
        case "float":
            return number if math.isfinite(number) else _WRONG
        case "None":
            return None if value is None else _WRONG
        case "Path":
            return value if isinstance(value, os.PathLike) else _WRONG
    return value if any(base.__name__ == kind for base in type(value).__mro__) else _WRONG
