"""JMeter's XML results, as the table that its CSV would hold."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

import pyarrow as pa

from pmqn.core.errors import InputError
from pmqn.core.names import plural
from pmqn.readers.cells.column import Column, Source
from pmqn.readers.containers.frames import to_column
from pmqn.readers.containers.xml import UnfinishedXml, xml_events
from pmqn.readers.formats.jmeter import TRANSACTION
from pmqn.readers.options import Reading

# Saved binary responses hold references to characters that XML forbids.
_FORBIDDEN = re.compile(
    rb"&#(?:x0*(?:[0-8bcef]|1[0-9a-f]|d[89a-f][0-9a-f]{2}|fff[ef])|0*(?:[0-8]|1[124-9]|2\d|3[01]));",
    re.IGNORECASE,
)
_TAGS = ("sample", "httpSample")
_COLUMNS = {
    "ts": "timeStamp",
    "t": "elapsed",
    "lb": "label",
    "tn": "threadName",
    "rm": "responseMessage",
    "s": "success",
    "it": "IdleTime",
    "hn": "Hostname",
}


def open_jmeter_xml(data: bytes, reading: Reading) -> Source:
    events = xml_events(_FORBIDDEN.sub(b"", data))
    _, root = next(events)
    if root.tag == "model":
        raise InputError("This is a JMVA model, not measurements. Use pmqn solve, or pmqn.read_jmva.")
    if root.tag != "testResults":
        raise InputError(f"The XML has the root <{root.tag}>, but JMeter results have <testResults>.")
    values: dict[str, list[str]] = {key: [] for key in _COLUMNS}
    numbers: list[int] = []
    depth = n_samples = n_nested = 0
    try:
        for event, element in events:
            depth += 1 if event == "start" else -1
            if event == "end" and depth == 0 and element.tag in _TAGS:
                n_samples += 1
                n_nested += sum(inner.tag in _TAGS for inner in element.iter())
                for request in _requests(element):
                    numbers.append(n_samples)
                    for key, cells in values.items():
                        cells.append(request.get(key) or element.get(key, "") * (key in ("tn", "hn")))
                root.clear()
    except UnfinishedXml:
        reading.note(f"The XML is cut short. Read the {plural(n_samples, 'sample')} before the cut.")
    if not numbers:
        raise InputError("The JMeter results hold no sample or httpSample elements. Check that the test ran.")
    if n_nested > len(numbers):
        reading.note(
            f"Left out {plural(n_nested - len(numbers), 'nested sample')} of transactions or sub-results, "
            "which would count requests twice."
        )
    values["it"] = [cell or "0" for cell in values["it"]] if any(values["it"]) else []
    keys = [key for key, cells in values.items() if any(cells) or key in ("ts", "t", "lb")]

    def column(key: str) -> Column:
        return to_column(key, pa.array(values[key]), lambda row: f"sample {numbers[row]}")

    return Source([_COLUMNS[key] for key in keys], lambda positions: [column(keys[i]) for i in positions])


def _requests(sample: Element) -> Iterator[Element]:
    """The children of a transaction are requests. Those of a request are its redirects and resources."""
    pending = [sample]
    while pending:
        element = pending.pop()
        children = [child for child in element if child.tag in _TAGS]
        if children and (element.tag == "sample" or element.get("rm", "").startswith(TRANSACTION)):
            pending += reversed(children)
        else:
            yield element
