"""The errors and the warning that cosim raises, grouped by who must act."""

import difflib
import warnings
from collections.abc import Iterable


class CosimError(Exception):
    """Root of every error that cosim raises on purpose."""


class InputError(CosimError):
    """A scenario, option or file is wrong. The message names it and gives a remedy."""


class RunError(CosimError):
    """The inputs were accepted, but the run could not be finished."""


class PluginError(RunError):
    """An agent, process, policy or optimizer raised, or returned something unusable."""


class CosimWarning(UserWarning):
    """The run goes on, but the user should know something about its inputs or results."""


def warn(message: str) -> None:
    """Tell the user something that does not stop the run."""
    warnings.warn(message, CosimWarning, stacklevel=2)


def suggest(wrong: str, choices: Iterable[str], most: int = 30) -> str:
    """A remedy for an unknown name: the nearest choice, or else the list of them."""
    names = sorted(choices)
    nearest = difflib.get_close_matches(wrong.lower(), names, n=1)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return f"Choose from: {', '.join(names[:most])}{more}."
