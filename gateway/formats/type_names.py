"""Entity types in words: from the user's SISO-REF-010 XML, or else just the kind and domain.

- The whole document is checked once, but only indexed. The branch of one kind, domain and
  country is parsed when a type first asks for it, since an exercise uses few of them.
- A document with a DTD is refused, so no entity can be declared, expanded or fetched.
- Every name is one short, printable line. It is still the file's text: escape it for its format.
"""

import functools
import re
from collections.abc import Iterable
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from gateway.dis.kinds import kind_and_domain
from gateway.text import encoding_of, printable

LONGEST_NAME = 100
_MOST_REMEMBERED = 16_384

_LEVELS = ("category", "subcategory", "specific", "extra")

Branch = tuple[int, int, int]  # Kind, domain and country.


def _local(tag: str) -> str:
    return tag.rpartition(":")[2]


def _number(attributes: dict[str, str], *names: str) -> int:
    """The first of these attributes that holds a number; -1, which matches nothing, if none."""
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
    """Finds each `entity` of the tables of entity types, and passes quickly over the rest."""

    def __init__(self, document: bytes) -> None:
        self.branches: dict[Branch, list[bytes]] = {}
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
        # Aggregate types have a table of the same form, in which the same numbers are units.
        elif name in ("enum", "cot") or (
            name == "cet" and "aggregate" in attributes.get("name", "").lower()
        ):
            self._pass_over(tag, [])

    def _pass_over(self, tag: str, keep_in: list[bytes]) -> None:
        parser, start = self._parser, self._parser.CurrentByteIndex

        def end(ended: str) -> None:
            if ended == tag:
                keep_in.append(self._document[start : parser.CurrentByteIndex])
                parser.StartElementHandler, parser.EndElementHandler = self._start, None

        parser.StartElementHandler, parser.EndElementHandler = None, end


def _tree(unclosed: bytes) -> Element:
    """An element from its text up to the end tag."""
    builder, parser = TreeBuilder(), expat.ParserCreate("utf-8")
    parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
    parser.Parse(unclosed, False)
    return builder.close()


def _child(parents: Iterable[Element], level: str, number: int) -> Element | None:
    """An entry for just this number comes before a range that holds it."""
    in_range = None
    for child in (child for parent in parents for child in parent):
        if _local(child.tag).removesuffix("_range") != level:
            continue
        # Editions of 2006 have id and id2 where later ones have the others.
        first = _number(child.attrib, "value", "value_min", "id")
        last = max(first, _number(child.attrib, "value_max", "id2"))
        if first == number == last:
            return child
        if in_range is None and 0 <= first <= number <= last:
            in_range = child
    return in_range


def _description(element: Element) -> str:
    return printable(" ".join(element.get("description", "").split()))[:LONGEST_NAME]


class TypeNames:
    """Types are packed as on the wire."""

    def __init__(self, document: bytes | None = None) -> None:
        """Raises ValueError, with words for the user, if the document is not SISO-REF-010."""
        self._texts = {} if document is None else _Indexer(_as_utf8(document)).branches
        if document is not None and not self._texts:
            raise ValueError("it has no entity types (no `entity` under `cet`)")
        self._trees: dict[Branch, list[Element]] = {}
        self.listed = functools.lru_cache(_MOST_REMEMBERED)(self._listed)

    def _branch(self, branch: Branch) -> list[Element]:
        if branch in self._texts:
            self._trees[branch] = [_tree(text) for text in self._texts.pop(branch) if text]
        return self._trees.get(branch, [])

    def _listed(self, entity_type: int) -> str:
        """The document's name for the nearest level that has one; empty if none has."""
        packed = int(entity_type).to_bytes(8)
        parents = self._branch((packed[0], packed[1], int.from_bytes(packed[2:4])))
        name = ""
        for level, number in zip(_LEVELS, packed[4:], strict=True):
            if (child := _child(parents, level, number)) is None:
                break
            name, parents = _description(child) or name, [child]
        return name

    def name(self, entity_type: int) -> str:
        """Never empty."""
        return self.listed(entity_type) or kind_and_domain(int(entity_type))


NO_NAMES = TypeNames()
