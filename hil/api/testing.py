"""A scenario's checks as pytest tests."""

from collections.abc import Callable
from functools import cache
from typing import Any

from hil.api.bench import Pairs, as_pairs, bench
from hil.api.options import PathLike
from hil.bench.junit import RUN_CASE
from hil.bench.overrides import read_value
from hil.bench.result import Result
from hil.bench.scenario import load_scenario


def scenario_test(scenario: PathLike, device: Any = None, **options: Any) -> Callable[[int], None]:
    """A test function with one case for each check. Assign it to a name that starts with `test_`.

    The scenario runs once, when its first case does. `device` and `options` are those of `cellgauge.bench`.
    """
    import pytest

    overrides: Pairs = options.get("set", ())
    checks = load_scenario(str(scenario), as_pairs("--set", overrides, read_value).items())[0].checks

    @cache
    def runs() -> list[Result] | Exception:
        try:
            found = bench(scenario, device, **options)._found
        except Exception as error:
            return error
        if isinstance(found, Result):
            return [found]
        return RuntimeError(found.reason) if found.reason else found.runs

    @pytest.mark.parametrize("check", range(-1, len(checks)), ids=[RUN_CASE, *(each.name for each in checks)])
    def test(check: int) -> None:
        if isinstance(made := runs(), Exception):
            raise made
        if check < 0:
            failures = [(run, run.reason) for run in made if run.reason]
        else:
            failures = [
                (run, run.scores[check].message) for run in made if run.scores[check].outcome == "fail"
            ]
        if failures:
            lines = [f"{run.name}, seed {run.scenario.seed}: {text}" for run, text in failures]
            pytest.fail(
                "\n".join([*lines, *(f"note: {note}" for note in failures[0][0].notes)]), pytrace=False
            )
        if check >= 0 and all(run.scores[check].outcome == "skipped" for run in made):
            pytest.skip(made[0].scores[check].reason)

    return test
