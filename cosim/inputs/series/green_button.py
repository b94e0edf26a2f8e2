"""Read Green Button (NAESB ESPI) XML as a table."""

import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import pyarrow as pa

from cosim.core.arrays import Floats
from cosim.core.errors import InputError
from cosim.inputs.series.limits import MAX_XML_BYTES, check_bytes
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
    root = _parse(text)
    entries = list(root.iter("entry")) or [root]
    types = _reading_types(entries)
    rows: list[tuple[str, str, str]] = []
    blocks: list[tuple[str, str, str, str]] = []
    scales, sizes = [], []
    latest = next(root.iter("ReadingType"), Element("ReadingType"))
    for entry in entries:
        latest = next(entry.iter("ReadingType"), latest)
        address = next(iter(_links(entry, "self") + _links(entry, "up")), "")
        channel = address.split("/IntervalBlock")[0]
        kind = types.get(channel, latest)
        meter = re.search(r"UsagePoint/([^/]+)", address)
        for block in entry.iter("IntervalBlock"):
            usual = _text(block, ".//secondsPerInterval") or _text(kind, "intervalLength")
            readings = [_reading(reading, usual) for reading in block.iter("IntervalReading")]
            code = _text(kind, "uom")
            unit = _text(block, ".//unitOfMeasure") or _UNITS.get(code, f"uom {code}" if code else "")
            flow = _FLOWS.get(_text(kind, "flowDirection"), "import")
            blocks.append((meter[1] if meter else "", flow, unit, channel.rsplit("/", 1)[-1]))
            scales.append(_text(kind, "powerOfTenMultiplier") or "0")
            sizes.append(len(readings))
            rows.extend(readings)
    if not rows:
        raise InputError(
            "it is XML, but has no Green Button interval readings. Download usage as XML or CSV."
        )
    codes = np.repeat(np.arange(len(blocks)), sizes)
    starts, lengths, values = (
        _numbers(cells, name)
        for cells, name in zip(zip(*rows, strict=True), ("start", "duration", "value"), strict=True)
    )
    values = values * 10.0 ** _numbers(tuple(scales), "powerOfTenMultiplier").clip(-12, 12)[codes]
    columns = [
        Column(name, pa.array(cells, from_pandas=True))
        for name, cells in (("start", starts), ("end", starts + lengths), ("value", values))
    ]
    for name, labels in zip(("meter", "flow", "unit", "channel"), zip(*blocks, strict=True), strict=True):
        columns.append(Column.of_labels(name, list(labels), codes))
    return Table(columns, np.arange(1, len(rows) + 1), zone=_zone(root))


def _parse(text: str) -> Element:
    check_bytes(len(text), MAX_XML_BYTES)
    # Entities can only be declared in a document type, which no meter file has.
    if re.match(r"(?is)\s*(?:<\?xml[^>]*>\s*)?<(?:!doctype html|html|table)", text[:500]):
        raise InputError("it is a web page, not a data file. Download it again, or save its table as CSV.")
    if "<!DOCTYPE" in text or "<!ENTITY" in text:
        raise InputError(
            "its XML declares a document type or entities, which can expand without limit and are refused. "
            "Download the Green Button file again."
        )
    try:
        root = ElementTree.fromstring(re.sub(r"\A\s*<\?xml[^>]*>", "", text, count=1))
    except ElementTree.ParseError as error:
        raise InputError(f"its XML is damaged ({error}). Download it again.") from error
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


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


def _reading(reading: Element, usual_seconds: str) -> tuple[str, str, str]:
    period = reading.find("timePeriod")
    if period is None:
        return "", "", _text(reading, "value")
    return _text(period, "start"), _text(period, "duration") or usual_seconds, _text(reading, "value")


def _numbers(cells: tuple[str, ...], name: str) -> Floats:
    try:
        return np.array([cell or "nan" for cell in cells], dtype=np.float64)
    except ValueError as error:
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
