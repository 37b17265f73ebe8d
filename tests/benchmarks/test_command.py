from pathlib import Path
from typing import Annotated

import pandas as pd
import pytest

from elephant_spikising.benchmarks import __main__ as command
from elephant_spikising.benchmarks import _outcome
from elephant_spikising.benchmarks._outcome import Outcome, new_figure, over_seeds


def toy(
    *, quick: bool, data: Annotated[Path, "a folder"], n_jobs: int = 1, only: str | None = None
) -> Outcome:
    """Echo 100% of the arguments."""
    if n_jobs < 1:
        raise ValueError("n_jobs must be 1 or more.")
    runs = pd.DataFrame({"seed": [0, 1], "name": data.name, "score": [n_jobs, n_jobs + 2]})
    return Outcome(
        {"toy": over_seeds(runs, ["name"], ["score"]).assign(quick=quick, only=only)},
        {"toy_runs": runs},
        {"toy": new_figure(1, 1, (1, 1))[0]},
    )


@pytest.fixture(autouse=True)
def _register(monkeypatch, tmp_path):
    monkeypatch.setattr(_outcome, "toy", toy, raising=False)
    monkeypatch.setitem(command.BENCHMARKS, "toy", "_outcome:toy")
    monkeypatch.chdir(tmp_path)


def test_a_benchmark_gets_its_arguments_and_its_results_are_written(capsys):
    command.main(["toy", "some/folder", "--quick", "--n-jobs", "4", "--only", "x", "--output=a/b"])
    assert {path.name for path in Path("a/b").iterdir()} == {"toy.csv", "toy_runs.csv", "toy.png"}
    (row,) = pd.read_csv("a/b/toy.csv").to_numpy().tolist()
    assert row == ["folder", 2, 5, pytest.approx(2**0.5), True, "x"]
    printed = capsys.readouterr().out
    assert "5 (1.4)" in printed
    assert "quick form" in printed


def test_help_lists_every_benchmark(capsys):
    with pytest.raises(SystemExit, match="0"):
        command.main(["--help"])
    printed = capsys.readouterr().out
    assert "Echo 100% of the arguments." in printed
    assert all(name in printed for name in command.BENCHMARKS)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["toy", "data", "--n-jobs=0"], "toy: n_jobs must be 1 or more"),
        (["toy", "data", "--output=file"], "'file'"),
        (["toy"], "required: data"),
        (["gaussian", "--seeds=0"], "seeds must be 1 or more"),
    ],
)
def test_a_mistake_gets_a_message_and_no_traceback(arguments, message, capsys):
    Path("file").touch()
    with pytest.raises(SystemExit, match=r"[12]"):
        command.main(arguments)
    assert message in capsys.readouterr().err
