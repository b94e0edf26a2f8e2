"""Pick the elements of large XML out as whole arrays, several times faster than building a tree."""

import html
import re
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree
from xml.parsers import expat

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cosim.core.arrays import Ints
from cosim.core.errors import InputError

_OPEN, _CLOSE, _SLASH, _EQUALS, _SPACE, _QUOTE, _APOSTROPHE = b"<>/= \"'"
_MOST_SPACES = 100
_AFTER_NAME = np.frombuffer(b" \t\r\n/>", dtype=np.uint8)
_ASIDES = re.compile(rb"<!(?:--.*?--|\[CDATA\[(.*?)\]\])>", re.DOTALL)


def _refuse_doctype(*_: object) -> None:
    raise InputError(
        "its XML declares a document type or entities, which can expand without limit and are refused. "
        "Download it again, or save it as CSV."
    )


def _damaged(error: Exception) -> InputError:
    return InputError(f"its XML is damaged ({error}). Download it again, or save it as CSV.")


def _check(data: bytes) -> None:
    parser = expat.ParserCreate("utf-8")
    # Entities can only be declared in a document type, which no meter file or workbook has.
    parser.StartDoctypeDeclHandler = _refuse_doctype
    try:
        parser.Parse(data, True)
    except expat.ExpatError as error:
        raise _damaged(error) from error


def tree(data: bytes) -> ElementTree.Element:
    """A small UTF-8 document, with the namespaces taken off its tags."""
    _check(data)
    try:
        root = ElementTree.fromstring(data, ElementTree.XMLParser(encoding="utf-8"))
    except ElementTree.ParseError as error:
        raise _damaged(error) from error
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


@dataclass(frozen=True)
class Elements:
    """The opening and the closing tag of each element, by their numbers in the document."""

    first: Ints
    last: Ints

    def __len__(self) -> int:
        return len(self.first)

    def holding(self, tags: Ints) -> Ints:
        """The element that each tag stands in, or -1."""
        owners = np.searchsorted(self.first, tags) - 1
        return np.where(tags < np.append(self.last, -1)[owners], owners, -1)


class Markup:
    """A well-formed UTF-8 document. Names are matched without their namespace."""

    def __init__(self, data: bytes) -> None:
        _check(data)
        # Without comments and CDATA, every '<' opens a tag.
        if b"!" in data:
            data = _ASIDES.sub(lambda aside: html.escape((aside[1] or b"").decode()).encode(), data)
        self._data, self._bytes = data, np.frombuffer(data, dtype=np.uint8)
        self._opens = np.flatnonzero(self._bytes == _OPEN)
        self._closes = np.flatnonzero(self._bytes == _CLOSE)
        self._is_closing = self._bytes[self._opens + 1] == _SLASH
        self._names = self._opens + 1 + self._is_closing
        self._initials = self._bytes[self._names]
        for prefix in set(re.findall(rb"xmlns:([\w.-]+)", data)):
            self._names[self._starting(prefix + b":")] += len(prefix) + 1
        self._initials = self._bytes[self._names]

    def _starting(self, text: bytes) -> Ints:
        tags = np.flatnonzero(self._initials == text[0])
        for place in range(1, len(text)):
            tags = tags[self._bytes.take(self._names[tags] + place, mode="clip") == text[place]]
        return tags

    def _ends(self, tags: Ints) -> Ints:
        if len(self._closes) == len(self._opens):
            return self._closes[tags]
        return self._closes[np.searchsorted(self._closes, self._opens[tags])]

    def _slices(self, starts: Ints, stops: Ints) -> Any:
        edges = np.append(np.column_stack([starts, stops]), len(self._data))
        pieces = pa.LargeStringArray.from_buffers(
            len(edges) - 1, pa.py_buffer(edges), pa.py_buffer(self._data)
        )
        return pieces.take(np.arange(0, len(pieces), 2))

    def elements(self, name: str) -> Elements:
        """Every element called `name`, which must not nest in itself."""
        tags = self._starting(name.encode())
        tags = tags[np.isin(self._bytes[self._names[tags] + len(name)], _AFTER_NAME)]
        first, closing = tags[~self._is_closing[tags]], tags[self._is_closing[tags]]
        is_empty = self._bytes[self._ends(first) - 1] == _SLASH
        return Elements(first, np.where(is_empty, first, np.append(closing, 0)[closing.searchsorted(first)]))

    def _past_spaces(self, places: Ints, way: int) -> Ints:
        for _ in range(_MOST_SPACES):
            if not (spaces := self._bytes[places] <= _SPACE).any():
                break
            places = places + way * spaces
        return places

    def attributes(self, elements: Elements, letters: str) -> list[Any]:
        """For each one-letter name, an Arrow array of its value in each element; '' where it is absent."""
        equals = np.flatnonzero(self._bytes == _EQUALS)
        owners = Elements(self._opens[elements.first], self._ends(elements.first)).holding(equals)
        equals, owners = equals[owners >= 0], owners[owners >= 0]
        names, starts = self._past_spaces(equals - 1, -1), self._past_spaces(equals + 1, 1) + 1
        quotes = np.flatnonzero((self._bytes == _QUOTE) | (self._bytes == _APOSTROPHE))
        found = []
        for letter in letters.encode():
            own = (self._bytes[names] == letter) & (self._bytes[names - 1] <= _SPACE)
            first = self._opens[elements.first]
            last = first.copy()
            first[owners[own]], last[owners[own]] = starts[own], quotes[quotes.searchsorted(starts[own])]
            found.append(self._slices(first, last))
        return found

    def texts(self, parents: Elements, name: str, between: str = "", outside: str | None = None) -> Any:
        """For each parent, the texts of the elements `name` in it, less those in an element `outside`."""
        children = self.elements(name)
        tags = children.first[children.last > children.first]
        if outside is not None:
            tags = tags[self.elements(outside).holding(tags) < 0]
        tags = tags[parents.holding(tags) >= 0]
        texts = self._slices(self._ends(tags) + 1, self._opens[tags + 1])
        if pc.any(pc.match_substring(texts, "&")).as_py():
            distinct = texts.dictionary_encode()
            plain = [html.unescape(text) for text in distinct.dictionary.to_pylist()]
            texts = pa.array(plain, texts.type).take(distinct.indices)
        groups = pa.LargeListArray.from_arrays(np.append(tags.searchsorted(parents.first), len(tags)), texts)
        return pc.binary_join(groups, pa.scalar(between, texts.type))

    def tree_without(self, elements: Elements) -> ElementTree.Element:
        """The rest of the document, once `elements` are cut out."""
        breaks = np.flatnonzero(elements.first[1:] > elements.last[:-1] + 1)
        starts = [0, *(self._ends(elements.last[np.append(breaks, -1)]) + 1)]
        stops = [*self._opens[elements.first[np.append(0, breaks + 1)]], len(self._data)]
        return tree(b"".join(self._data[start:stop] for start, stop in zip(starts, stops, strict=True)))
