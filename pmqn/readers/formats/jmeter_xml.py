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
from pmqn.readers.formats.jmeter import STATISTICAL_ADVICE
from pmqn.readers.jmeter.rows import TRANSACTION
from pmqn.readers.options import Reading

# Saved binary responses hold references to characters that XML forbids.
_FORBIDDEN = re.compile(
    rb"&#(?:x0*(?:[0-8bcef]|1[0-9a-f]|d[89a-f][0-9a-f]{2}|fff[ef])|0*(?:[0-8]|1[124-9]|2\d|3[01]));",
    re.IGNORECASE,
)
# Where files were joined end to end.
_SEAM = re.compile(rb"</testResults>\s*(?:<\?xml[^<>]*>\s*)?<testResults[^<>]*>")
_TAGS = ("sample", "httpSample", "sampleResult")
_COLUMNS = {
    "ts": "timeStamp",
    "t": "elapsed",
    "lb": "label",
    "tn": "threadName",
    "rm": "responseMessage",
    "s": "success",
    "it": "IdleTime",
    "hn": "Hostname",
    "rc": "responseCode",
    "sc": "SampleCount",
    "dt": "dataType",
}
# The oldest format, of sampleResult elements, spells its attributes out.
_SHORT_NAMES = {name: key for key, name in _COLUMNS.items()} | {"time": "t"}


def open_jmeter_xml(data: bytes, reading: Reading) -> Source:
    events = xml_events(_SEAM.sub(lambda seam: b"\n" * seam[0].count(b"\n"), _FORBIDDEN.sub(b"", data)))
    _, root = next(events)
    if root.tag == "model":
        raise InputError("This is a JMVA model, not measurements. Use pmqn solve, or pmqn.read_jmva.")
    if root.tag != "testResults":
        raise InputError(f"The XML has the root <{root.tag}>, but JMeter results have <testResults>.")
    values: dict[str, list[str]] = {key: [] for key in _COLUMNS}
    numbers: list[int] = []
    transactions: set[str] = set()
    is_bare: list[bool] = []  # as a transaction is that was cut off before its first sampler
    depth = n_samples = n_nested = 0
    try:
        for event, element in events:
            depth += 1 if event == "start" else -1
            if element.tag == "statSample":
                raise InputError(f"Each statSample sums up several requests. {STATISTICAL_ADVICE}")
            if element.tag == "sampleResult":
                element.attrib = {_SHORT_NAMES.get(name, name): text for name, text in element.items()}
            if event == "end" and depth == 0 and element.tag in _TAGS:
                n_samples += 1
                n_nested += sum(inner.tag in _TAGS for inner in element.iter())
                for request, is_transaction in _unpacked(element):
                    if is_transaction:
                        transactions.add(request.get("lb", ""))
                        continue
                    numbers.append(n_samples)
                    is_bare.append(
                        request.tag == "sample" and request.get("t") == "0" and not request.get("rm")
                    )
                    for key, cells in values.items():
                        cells.append(request.get(key) or element.get(key, "") * (key in ("tn", "hn")))
                root.clear()
    except UnfinishedXml:
        reading.note(f"The XML is cut short. Read the {plural(n_samples, 'sample')} before the cut.")
    if not numbers:
        raise InputError("The JMeter results hold no sample or httpSample elements. Check that the test ran.")
    if not any(values["ts"]) or not any(values["t"]):
        raise InputError("The JMeter results lack time stamps (ts) or elapsed times (t). Save both.")
    if n_nested > len(numbers):
        reading.note(
            f"Left out {plural(n_nested - len(numbers), 'nested sample')} of transactions or sub-results, "
            "which would count requests twice."
        )
    for row, label in enumerate(values["lb"]):
        if is_bare[row] and label in transactions:
            values["rc"][row] = ""  # which shows that it ran no sampler
    values["it"] = [cell or "0" for cell in values["it"]] if any(values["it"]) else []
    keys = [key for key, cells in values.items() if any(cells) or key in ("ts", "t", "lb")]

    def column(key: str) -> Column:
        return to_column(key, pa.array(values[key]), lambda row: f"sample {numbers[row]}")

    return Source([_COLUMNS[key] for key in keys], lambda positions: [column(keys[i]) for i in positions])


def _unpacked(sample: Element) -> Iterator[tuple[Element, bool]]:
    """A sample and those inside it, each with whether it is a transaction. Sub-results are passed over."""
    pending = [sample]
    while pending:
        element = pending.pop()
        children = [child for child in element if child.tag in _TAGS]
        is_transaction = bool(children) and _is_transaction(element, children)
        yield element, is_transaction
        if is_transaction:
            pending += reversed(children)


def _is_transaction(element: Element, children: list[Element]) -> bool:
    """A transaction lacks its message if the end of the test cut it off, or if messages were not saved."""
    if message := element.get("rm"):
        return message.startswith(TRANSACTION)
    is_renamed = children[0].get("lb") == f"{element.get('lb')}-0"
    return element.tag == "sample" and not is_renamed and any(child.get("t") != "0" for child in children)
