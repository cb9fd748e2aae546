"""Names entity types from the user's SISO-REF-010 XML, or else by their kind and domain.

- Loading checks the whole document, but only indexes it. An exercise uses few types, so the
  branch for one kind, domain and country is parsed when it is first needed.
- A document with a DTD is refused, so that no XML entity can be declared, expanded or fetched.
- Every name is one short, printable line. Callers must still escape it for their own format.
"""

import functools
import re
from collections.abc import Iterable
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from gateway.dis.kinds import kind_and_domain
from gateway.text import encoding_of, printable

MAX_NAME_LENGTH = 100
_MAX_CACHED_TYPES = 16_384

_LEVELS = ("category", "subcategory", "specific", "extra")
# Descriptions that say less than their parent's: "Other", "(deprecated)", "Flare, Other".
_PLACEHOLDER = re.compile(
    r"(.*, *)?\(?(other|unspecified|not specified|unknown|undefined|deprecated)\)?", re.IGNORECASE
)

Branch = tuple[int, int, int]  # Kind, domain and country.


def _local(tag: str) -> str:
    return tag.rpartition(":")[2]


def _number(attributes: dict[str, str], *names: str) -> int:
    """Returns the first of these attributes that holds a number, or -1, which matches nothing."""
    for name in names:
        if re.fullmatch(r"\s*[0-9]{1,9}\s*", text := attributes.get(name, "")):
            return int(text)
    return -1


def _as_utf8(document: bytes) -> bytes:
    declared = re.match(rb"<\?xml[^>]*encoding\s*=\s*[\"']([\w.-]+)", document)
    encoding = declared[1].decode() if declared else encoding_of(document)
    # A declaration that reads as ASCII is not in UTF-16, whatever it says.
    if encoding.lower().startswith(("utf-8", "utf-16")) and (declared or encoding == "utf-8"):
        return document
    try:
        return document.decode(encoding).encode()
    except (LookupError, UnicodeError):
        raise ValueError(f"it cannot be read as {encoding}") from None


class _Indexer:
    """Collects the unparsed text of each branch of entity types, and of each enumeration."""

    def __init__(self, document: bytes) -> None:
        self.branches: dict[Branch, list[bytes]] = {}
        self.enumerations: dict[int, list[bytes]] = {}  # By their `uid`.
        self._document = document
        self._parser = expat.ParserCreate("utf-8")
        self._parser.StartDoctypeDeclHandler = self._refuse_dtd
        self._parser.StartElementHandler = self._start
        try:
            self._parser.Parse(document, True)
        except expat.ExpatError as error:
            cause = expat.ErrorString(error.code)
            raise ValueError(f"line {error.lineno} is not XML: {cause}") from None

    def _refuse_dtd(self, *_: object) -> None:
        line = self._parser.CurrentLineNumber
        raise ValueError(f"line {line} has a DOCTYPE, which is not read: delete it")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        name = _local(tag)
        if name == "entity":
            kind, domain, country = (_number(attributes, n) for n in ("kind", "domain", "country"))
            self._pass_over(tag, self.branches.setdefault((kind, domain, country), []))
        elif name == "enum":
            self._pass_over(tag, self.enumerations.setdefault(_number(attributes, "uid"), []))
        # Aggregate types have a table of the same form, in which the same numbers are units.
        elif name == "cot" or (name == "cet" and "aggregate" in attributes.get("name", "").lower()):
            self._pass_over(tag, [])

    def _pass_over(self, tag: str, keep_in: list[bytes]) -> None:
        parser, start = self._parser, self._parser.CurrentByteIndex

        def end(ended: str) -> None:
            if ended == tag:
                keep_in.append(self._document[start : parser.CurrentByteIndex])
                parser.StartElementHandler, parser.EndElementHandler = self._start, None

        parser.StartElementHandler, parser.EndElementHandler = None, end


def _tree(unclosed: bytes) -> Element:
    """Parses an element from its text, which stops short of the end tag."""
    builder, parser = TreeBuilder(), expat.ParserCreate("utf-8")
    parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
    parser.Parse(unclosed, False)
    return builder.close()


def _matching(entries: Iterable[Element], number: int) -> Element | None:
    """Returns the entry for exactly this number, or else the first range that holds it."""
    in_range = None
    for entry in entries:
        # Editions of 2006 have id and id2 where later ones have the other attributes.
        first = _number(entry.attrib, "value", "value_min", "id")
        last = max(first, _number(entry.attrib, "value_max", "id2"))
        if first == number == last:
            return entry
        if in_range is None and 0 <= first <= number <= last:
            in_range = entry
    return in_range


def _children(parents: Iterable[Element], *tags: str) -> list[Element]:
    return [child for parent in parents for child in parent if _local(child.tag) in tags]


def _description(element: Element) -> str:
    """Returns an empty string for a placeholder."""
    text = " ".join(element.get("description", "").split())
    return "" if _PLACEHOLDER.fullmatch(text) else printable(text)[:MAX_NAME_LENGTH]


class TypeNames:
    """Looks up the names of entity types, which are given as integers packed as on the wire."""

    def __init__(self, document: bytes | None = None) -> None:
        """Raises ValueError, with a message for the user, if the document is not SISO-REF-010."""
        self._unparsed: dict[Branch | int, list[bytes]] = {}
        self._parsed: dict[Branch | int, list[Element]] = {}
        if document is not None:
            index = _Indexer(_as_utf8(document))
            if not index.branches:
                raise ValueError("it has no entity types (no `entity` under `cet`)")
            self._unparsed.update(index.branches.items())
            self._unparsed.update(index.enumerations.items())
        self.names_by_level = functools.lru_cache(_MAX_CACHED_TYPES)(self._names_by_level)

    def _elements(self, key: Branch | int) -> list[Element]:
        """Returns the elements of a branch, or of the enumeration with this `uid`."""
        if key in self._unparsed:
            self._parsed[key] = [_tree(text) for text in self._unparsed.pop(key) if text]
        return self._parsed.get(key, [])

    def _entries(self, parents: list[Element], level: str, number: int) -> list[Element]:
        """Returns the elements that stand for a number at one level. The first has its name."""
        references = _children(parents, f"{level}_xref")
        entries = _children(parents, level, f"{level}_range") + references
        if (entry := _matching(entries, number)) is not None:
            return [entry]
        # A cross-reference with no number of its own stands for every row of an enumeration.
        for reference in references:
            if _number(reference.attrib, "value", "value_min", "id") < 0:
                enumeration = self._elements(_number(reference.attrib, "xref"))
                row = _matching(_children(enumeration, "enumrow", "enumrow_range"), number)
                return [Element("unnamed") if row is None else row, reference]
        return []

    def _names_by_level(self, entity_type: int) -> tuple[str, ...]:
        """Returns the document's names for a type, from its category down, without placeholders."""
        packed = int(entity_type).to_bytes(8)
        parents = self._elements((packed[0], packed[1], int.from_bytes(packed[2:4])))
        names = []
        for level, number in zip(_LEVELS, packed[4:], strict=True):
            if not (parents := self._entries(parents, level, number)):
                break
            names.append(_description(parents[0]))
        return tuple(filter(None, names))

    def name(self, entity_type: int) -> str:
        """Returns the most specific name that there is. It is never empty."""
        names = self.names_by_level(entity_type)
        return names[-1] if names else kind_and_domain(int(entity_type))


NO_NAMES = TypeNames()
