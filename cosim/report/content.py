"""What a page is made of. Text here is plain: the template escapes it."""

import math
import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

COLUMNS_ACROSS = 8
"""Beside the first."""

Spec = dict[str, Any]
"""A Plotly figure, or a part of one, as plain JSON."""


class Card(NamedTuple):
    """A key figure."""

    label: str
    value: str
    unit: str
    detail: str = ""
    alert: bool = False

    @property
    def written(self) -> tuple[str, str]:
        """The value and what follows it. A dollar sign goes before the digits."""
        if not re.match(r"\$( |$)", self.unit):
            return self.value, self.unit
        return re.sub(r"(?=\d)", "$", self.value, count=1), self.unit[2:]


class Finding(NamedTuple):
    """Statements about one subject, at the top of the page."""

    title: str
    statements: list[str]
    alert: bool = False


class Plot(NamedTuple):
    key: str
    """Its name in `figures()`."""
    title: str
    spec: Spec
    note: str = ""
    half: bool = False
    """Whether it may share a row."""


class Table(NamedTuple):
    title: str
    headings: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    note: str = ""
    half: bool = False
    folded: bool = False

    @property
    def pieces(self) -> list[list[int]]:
        """Its columns, in even sets that each fit on paper and start with the first."""
        rest = len(self.numeric) - 1
        size = math.ceil(rest / math.ceil(rest / COLUMNS_ACROSS)) if rest > 0 else 1
        return [[0, *range(1, rest + 1)[first : first + size]] for first in range(0, max(rest, 1), size)]


class Section(NamedTuple):
    title: str
    blocks: list[Plot | Table]
    note: str = ""


@dataclass
class Page:
    kind: str
    headline: str
    sections: list[Section]
    facts: list[str] = field(default_factory=list)
    cards: list[Card] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    @property
    def plots(self) -> list[Plot]:
        return [block for section in self.sections for block in section.blocks if isinstance(block, Plot)]
