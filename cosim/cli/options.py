"""The arguments that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from cosim.core.errors import InputError

ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A built-in name, such as suburb, or a TOML file.")
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Where the files go. Default: under results/.")]
Days = Annotated[int | None, typer.Option(metavar="N", help="Simulate this many days.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="The random seed.")]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a key, as in pevs.share=0.5; the value null removes it."
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")]


def split_pair(text: str, flag: str, example: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (equals and key.strip()):
        raise InputError(f"{flag} {text}: expected a name, '=' and a value, as in {flag} {example}.")
    return key.strip(), value


def changes_from(pairs: list[str] | None) -> dict[str, Any]:
    from cosim.scenario.source import parse_value

    split = [split_pair(pair, "--set", "pevs.share=0.5") for pair in pairs or []]
    return {key: parse_value(value) for key, value in split}


def default_out(scenario: str, suffix: str = "") -> Path:
    return Path("results", Path(scenario).stem + suffix)
