"""Parsing XML without expanding entities or fetching anything."""

from collections.abc import Iterator
from io import BytesIO
from xml.etree.ElementTree import Element, TreeBuilder

from defusedxml import DefusedXmlException, ElementTree

from pmqn.core.errors import InputError

# Expat's codes for a document that stops early: no element, unclosed token, partial character, open CDATA.
_CUT_SHORT = (3, 5, 6, 20)


class UnfinishedXml(InputError):
    """The document is well formed as far as it goes."""


def xml_events(data: bytes) -> Iterator[tuple[str, Element]]:
    """Yield the "start" and "end" of each element of UTF-8 XML, with tags freed of their namespace."""
    # The default builder is written in Python: it is slow, and recurses once for each level of nesting.
    parser = ElementTree.DefusedXMLParser(target=TreeBuilder(), encoding="utf-8")
    try:
        for event, element in ElementTree.iterparse(BytesIO(data.lstrip()), ("start", "end"), parser):
            element.tag = element.tag.rpartition("}")[2]
            yield event, element
    except DefusedXmlException:
        raise InputError(
            "The XML declares entities, which are unsafe to expand. Remove its DOCTYPE."
        ) from None
    except ElementTree.ParseError as error:
        if error.code in _CUT_SHORT:
            raise UnfinishedXml(f"The XML is cut short ({error}). Save it again.") from None
        raise InputError(f"The file is not valid XML ({error}). Fix that line, or save it again.") from None
