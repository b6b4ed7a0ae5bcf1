"""Plant small faults at random in study/, spatial/ and risk/, one at a time, and see whether a test notices.

    python scripts/mutate.py --count 100 --seed 1    # needs the extras test and mutation

No file is edited: a function's code is swapped in memory, so that JAX stays warm from one mutant to the next. Each
mutant meets only the tests that run its line. One that outlasts ``--patience`` counts as not caught.
"""

from __future__ import annotations

import argparse
import ast
import contextlib
import gc
import importlib
import io
import json
import random
import signal
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType
from typing import NamedTuple

import coverage
import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = ["spatialev/study", "spatialev/spatial", "spatialev/risk"]
TESTS = [
    "tests/study", "tests/spatial", "tests/risk", "tests/promises", "tests/test_jobs.py",
    "tests/cli/test_single_series.py", "tests/models/test_calendars.py",
    "tests/inference/results/test_risk_measures.py",
    "tests/inference/seasonal/test_coverage.py",
]  # fmt: skip
# Its work is done in other processes, which a swap in memory does not reach.
IGNORED = "--ignore=tests/study/test_executors.py"

_OPERATORS = {
    ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult, ast.BitAnd: ast.BitOr,
    ast.And: ast.Or, ast.Or: ast.And, ast.Lt: ast.GtE, ast.LtE: ast.Gt, ast.Gt: ast.LtE, ast.GtE: ast.Lt,
    ast.Eq: ast.NotEq, ast.NotEq: ast.Eq,
}  # fmt: skip
_CALLS = {
    "min": "max", "max": "min", "minimum": "maximum", "maximum": "minimum", "any": "all", "all": "any", "sum": "mean",
    "mean": "sum", "sqrt": "abs",
}  # fmt: skip


class Mutant(NamedTuple):
    """The ``node``-th node of a file's syntax tree is changed. It lies in the function that begins at ``function``."""

    path: str
    function: int
    node: int
    line: int


def mutate(node: ast.AST) -> bool:
    """Change one operator, number or reduction in place; False if the node has none."""
    if isinstance(node, ast.BinOp | ast.BoolOp | ast.AugAssign) and type(node.op) in _OPERATORS:
        node.op = _OPERATORS[type(node.op)]()
    elif isinstance(node, ast.Compare) and type(node.ops[0]) in _OPERATORS:
        node.ops[0] = _OPERATORS[type(node.ops[0])]()
    elif isinstance(node, ast.UnaryOp):
        node.operand = ast.UnaryOp(node.op, node.operand)
    elif isinstance(node, ast.Attribute) and node.attr in _CALLS:
        node.attr = _CALLS[node.attr]
    elif isinstance(node, ast.Constant) and type(node.value) in (int, float):
        node.value = 2 * node.value or 1
    else:
        return False
    return True


def functions_of(tree: ast.Module) -> Iterator[ast.FunctionDef]:
    """The functions and methods, without those that are nested in them."""
    for node in tree.body:
        members = node.body if isinstance(node, ast.ClassDef) else [node]
        yield from (each for each in members if isinstance(each, ast.FunctionDef))


def mutants_of(path: str) -> Iterator[Mutant]:
    tree = ast.parse((ROOT / path).read_text())
    numbers = {node: number for number, node in enumerate(ast.walk(tree))}
    for function in functions_of(tree):
        first = min(each.lineno for each in (function, *function.decorator_list))
        for node in (node for statement in function.body for node in ast.walk(statement)):
            if mutate(node):
                yield Mutant(path, first, numbers[node], node.lineno)


def code_objects(code: CodeType) -> Iterator[CodeType]:
    for each in code.co_consts:
        if isinstance(each, CodeType):
            yield each
            yield from code_objects(each)


@contextlib.contextmanager
def planted(mutant: Mutant) -> Iterator[str]:
    """Gives the change in words."""
    module = importlib.import_module(mutant.path.removesuffix(".py").replace("/", "."))
    tree = ast.parse((ROOT / mutant.path).read_text())
    node = list(ast.walk(tree))[mutant.node]
    before = ast.unparse(node)
    mutate(node)
    compiled = compile(ast.fix_missing_locations(tree), str(module.__file__), "exec")
    code = next(each for each in code_objects(compiled) if each.co_firstlineno == mutant.function)
    function = next(
        each
        for each in gc.get_objects()
        if isinstance(each, FunctionType)
        and each.__globals__ is vars(module)
        and each.__code__.co_firstlineno == mutant.function
        and each.__code__.co_name == code.co_name
    )
    original = function.__code__
    function.__code__ = code
    try:
        yield f"{before[:60]} -> {ast.unparse(node)[:60]}"
    finally:
        function.__code__ = original


class Survey:
    """A pytest plugin that records the lines and the seconds of each test."""

    def __init__(self) -> None:
        self.tracer = coverage.Coverage(data_file=None, source=[str(ROOT / each) for each in PACKAGES])
        self.seconds: dict[str, float] = defaultdict(float)

    def pytest_runtest_setup(self, item: pytest.Item) -> None:
        # A fixture is made once for many tests, so its lines count for the whole file.
        self.tracer.switch_context(item.nodeid.partition("::")[0])

    def pytest_runtest_call(self, item: pytest.Item) -> None:
        self.tracer.switch_context(item.nodeid)

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        self.seconds[report.nodeid] += report.duration

    def run(self) -> dict:
        with self.tracer.collect():
            if pytest.main(["-q", IGNORED, *TESTS], plugins=[self]) != 0:
                raise SystemExit("the tests must pass before faults are planted")
        data = self.tracer.get_data()
        lines = {str(Path(path).relative_to(ROOT)): data.contexts_by_lineno(path) for path in data.measured_files()}
        return {"lines": lines, "seconds": self.seconds}


class Trial:
    """A pytest plugin that stops when its time is up, and remembers the test that failed."""

    def __init__(self, patience: float) -> None:
        self.deadline = time.monotonic() + patience
        self.failed = ""

    def pytest_runtest_setup(self) -> None:
        if time.monotonic() > self.deadline:
            pytest.exit("out of patience")

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if report.failed:
            self.failed = report.nodeid


def tests_for(mutant: Mutant, survey: dict, catches: Counter[str]) -> list[str]:
    """Those that run the line, file by file: first the file that mirrors the module, then those that catch most."""
    contexts = set(survey["lines"].get(mutant.path, {}).get(str(mutant.line), []))
    if "/risk/" in mutant.path:
        # Compiled code runs no lines, so only the first test to trace it is seen.
        contexts |= {test for test in survey["seconds"] if "risk" in test.partition("::")[0]}
    by_file = defaultdict(list)
    for test in survey["seconds"]:
        file = test.partition("::")[0]
        if test in contexts or file in contexts:
            by_file[file].append(test)

    def rank(file: str) -> tuple[bool, float]:
        seconds = sum(survey["seconds"][test] for test in by_file[file])
        return Path(file).name != f"test_{Path(mutant.path).name}", seconds / (1 + catches[file]) ** 2

    return [test for file in sorted(by_file, key=rank) for test in sorted(by_file[file], key=survey["seconds"].get)]


def first_failure(tests: list[str], patience: float) -> str:
    """The test that fails; nothing if none does. A test that hangs fails."""
    if not tests:
        return ""
    trial = Trial(patience)
    signal.signal(signal.SIGALRM, lambda *_: pytest.fail("the test hangs"))
    signal.alarm(int(patience) + 120)
    output = io.StringIO()
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(output):
        status = pytest.main(["-x", "--tb=no", "-p", "no:cacheprovider", *tests], plugins=[trial])
    signal.alarm(0)
    if status == pytest.ExitCode.USAGE_ERROR:
        raise SystemExit(f"the tests are not those of the survey:\n{output.getvalue()}")
    return trial.failed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--patience", type=float, default=60, help="seconds of tests for one mutant")
    parser.add_argument("--survey", type=Path, help="keep the tests' lines in this file; delete it after any edit")
    parser.add_argument("--only", nargs="+", default=PACKAGES, help="folders or files to plant faults in")
    given = parser.parse_args()

    text = given.survey.read_text() if given.survey and given.survey.exists() else json.dumps(Survey().run())
    if given.survey:
        given.survey.write_text(text)
    survey = json.loads(text)
    paths = sorted(str(path.relative_to(ROOT)) for each in PACKAGES for path in (ROOT / each).rglob("*.py"))
    possible = [mutant for path in paths if path.startswith(tuple(given.only)) for mutant in mutants_of(path)]
    chosen = random.Random(given.seed).sample(possible, min(given.count, len(possible)))

    catches: dict[str, Counter[str]] = defaultdict(Counter)
    for mutant in chosen:
        tests = tests_for(mutant, survey, catches[mutant.path])
        # Test modules are imported anew, so that their random numbers start again.
        for name in [name for name in sys.modules if name.rpartition(".")[2].startswith("test_")]:
            del sys.modules[name]
        with planted(mutant) as change:
            failed = first_failure(tests, given.patience)
        if failed and first_failure([failed], given.patience):
            # It fails without the fault too, so it shows nothing.
            failed = ""
        if failed:
            catches[mutant.path][failed.partition("::")[0]] += 1
        print(f"{'caught' if failed else 'MISSED'} {mutant.path}:{mutant.line}  {change}  {failed}", flush=True)
    n_caught = sum(each.total() for each in catches.values())
    print(f"{n_caught} of {len(chosen)} caught, drawn from {len(possible)} possible")


if __name__ == "__main__":
    main()
