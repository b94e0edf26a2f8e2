"""Read Green Button (NAESB ESPI) XML as a table."""

import re
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cosim.core.arrays import Floats
from cosim.core.errors import InputError
from cosim.inputs.series.limits import MAX_XML_BYTES, check_bytes
from cosim.inputs.series.markup import Markup
from cosim.inputs.series.table import Column, Table
from cosim.inputs.series.zones import offset_name

_UNITS = {
    "72": "Wh",
    "38": "W",
    "73": "VArh",
    "63": "VAr",
    "71": "VAh",
    "61": "VA",
    "169": "therm",
    "42": "m3",
}
_FLOWS = {"1": "import", "19": "export", "4": "net"}
_DAYLIGHT_ZONES = {
    -5: "America/New_York",
    -6: "America/Chicago",
    -7: "America/Denver",
    -8: "America/Los_Angeles",
    -9: "America/Anchorage",
    -4: "America/Halifax",
}


def green_button_table(text: str) -> Table:
    """A row for each IntervalReading, labelled with its meter, direction and unit."""
    check_bytes(len(text), MAX_XML_BYTES)
    if re.match(r"(?is)\s*(?:<\?xml[^>]*>\s*)?<(?:!doctype html|html|table)", text[:500]):
        raise InputError("it is a web page, not a data file. Download it again, or save its table as CSV.")
    markup = Markup(text.lstrip().encode(errors="replace"))
    readings = markup.elements("IntervalReading")
    block = markup.elements("IntervalBlock").holding(readings.first)
    if not len(readings) or block.min() < 0:
        raise InputError(
            "it is XML, but has no Green Button interval readings. Download usage as XML or CSV."
        )
    root = markup.tree_without(readings)
    described = {name: pa.array(cells, pa.large_string()) for name, cells in _blocks(root).items()}
    starts, lengths, values = (
        _numbers(markup.texts(readings, name, between=" "), name) for name in ("start", "duration", "value")
    )
    usual, powers = (
        _numbers(described.pop(name), name)[block] for name in ("intervalLength", "powerOfTenMultiplier")
    )
    numbers = {
        "start": starts,
        "end": starts + np.where(np.isnan(lengths), usual, lengths),
        "value": values * 10.0 ** np.nan_to_num(powers).clip(-12, 12),
    }
    columns = [Column(name, pa.array(cells, from_pandas=True)) for name, cells in numbers.items()]
    columns += [Column(name, labels.take(block)) for name, labels in described.items()]
    return Table(columns, np.arange(1, len(readings) + 1), zone=_zone(root))


def _blocks(root: Element) -> dict[str, list[str]]:
    """What the document says of each IntervalBlock, in its order."""
    entries = list(root.iter("entry"))
    types = _reading_types(entries)
    latest = next(root.iter("ReadingType"), Element("ReadingType"))
    described: dict[str, list[str]] = {}
    address = ""
    for element in root.iter():
        if element.tag == "entry":
            address = next(iter(_links(element, "self") + _links(element, "up")), "")
        elif element.tag == "ReadingType":
            latest = element
        elif element.tag == "IntervalBlock":
            channel = address.split("/IntervalBlock")[0]
            kind = types.get(channel, latest)
            meter, code = re.search(r"UsagePoint/([^/]+)", address), _text(kind, "uom")
            facts = {
                "meter": meter[1] if meter else "",
                "flow": _FLOWS.get(_text(kind, "flowDirection"), "import"),
                "unit": _text(element, ".//unitOfMeasure") or _UNITS.get(code, f"uom {code}" if code else ""),
                "channel": channel.rsplit("/", 1)[-1],
                "intervalLength": _text(element, ".//secondsPerInterval") or _text(kind, "intervalLength"),
                "powerOfTenMultiplier": _text(kind, "powerOfTenMultiplier"),
            }
            for name, fact in facts.items():
                described.setdefault(name, []).append(fact)
    return described


def _text(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def _links(entry: Element, relation: str) -> list[str]:
    return [link.get("href", "").rstrip("/") for link in entry.findall("link") if link.get("rel") == relation]


def _reading_types(entries: list[Element]) -> dict[str, Element]:
    """The ReadingType that each MeterReading links to, by the address that its blocks start with."""
    by_address = {
        address: kind
        for entry in entries
        for kind in entry.iter("ReadingType")
        for address in _links(entry, "self")
    }
    return {
        address.split("/IntervalBlock")[0]: by_address[related]
        for entry in entries
        if next(entry.iter("MeterReading"), None) is not None
        for related in _links(entry, "related")
        if related in by_address
        for address in _links(entry, "self") + _links(entry, "related")
    }


def _numbers(cells: Any, name: str) -> Floats:
    cells = pc.ascii_trim_whitespace(cells)
    try:
        return np.array(pc.if_else(pc.equal(cells, ""), None, cells).cast(pa.float64()))
    except pa.ArrowInvalid as error:
        raise InputError(
            f"a <{name}> is not a number ({error}). Correct it, or download it again."
        ) from error


def _zone(root: Element) -> str | None:
    local = next(root.iter("LocalTimeParameters"), None)
    if local is None or not re.fullmatch(r"-?[0-4]?\d{1,4}", offset := _text(local, "tzOffset")):
        return None
    if _text(local, "dstOffset") in ("", "0"):
        return offset_name(int(offset))
    return _DAYLIGHT_ZONES.get(int(offset) // 3600)
