"""What a release promised: its interface, and the files that it saved. Only ever add to either."""

import inspect
import re
import shutil
from pathlib import Path

import pytest
import typer

import cosim
from cosim.cli import app

HERE = Path(__file__).parent
SAVED = sorted(HERE.glob("format_*/*"))


def python_names():
    for name in cosim.__all__:
        yield f"cosim.{name}"
        member = getattr(cosim, name)
        if inspect.isfunction(member) or name in ("Scenario", "Simulation", "MarketProblem", "Plan"):
            for place, argument in enumerate(inspect.signature(member).parameters.values()):
                by_place = "" if argument.kind is argument.KEYWORD_ONLY else f"{place}: "
                yield f"cosim.{name}({by_place}{argument.name})"


def flags():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"cosim {name}"
        yield from (f"cosim {name} {flag}" for each in command.params for flag in each.opts if flag[0] == "-")


def scenario_keys():
    """From the reference, which another test holds to the settings models."""
    table = ""
    for line in (HERE.parents[1] / "docs/scenario.md").read_text(encoding="utf-8").splitlines():
        if line.startswith("#"):
            table = line.lstrip("# ").replace("`", "")
        elif key := re.match(r"\| `([\w.]+)` \|", line):
            yield f"{table}: {key[1]}"


def interface():
    return {*python_names(), *flags(), *scenario_keys()}


def test_the_interface_only_grows_and_on_purpose():
    promised = set((HERE / "interface.txt").read_text(encoding="utf-8").splitlines())
    assert not promised - interface(), "users' programs rely on these"
    assert not interface() - promised, "add these to interface.txt, if they are meant to last"


@pytest.mark.parametrize("kind", ["run", "study", "reliability"])
def test_saved_folders_open_whole_and_can_be_repeated(kind, tmp_path):
    folders = [folder for folder in SAVED if folder.name == kind]
    assert folders
    for folder in folders:
        saved = cosim.load(shutil.copytree(folder, tmp_path / folder.parent.name))
        assert set(saved.tables) == {file.stem for file in folder.glob("*.parquet")}
        assert sum(len(saved.table(name)) for name in saved.tables) > 0
        assert saved.summary
        assert cosim.figures(saved)
        cosim.write_report(saved)
        assert (saved.folder / "report.html").exists()
        again = cosim.run(saved.folder / "scenario.toml")
        assert again.summary["demand_kwh"] > 0
        if kind == "run":
            assert set(saved.summary) <= set(again.summary)
            for name in saved.tables:
                assert set(saved.table(name)) <= set(again.table(name)), name
