"""Builds the page as a tree of elements, so that no text can ever become markup."""

from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element

from gateway.text import printable

Content = Element | str | None


def tag(name: str, /, *children: Content, **attributes: object) -> Element:
    """Makes an element, and skips any child that is None.

    `name` may end in classes, as in "p.note". In an attribute's name, _ stands for -.
    """
    name, *classes = name.split(".")
    given = {key.replace("_", "-"): printable(str(value)) for key, value in attributes.items()}
    element = Element(name, given | ({"class": " ".join(classes)} if classes else {}))
    for child in children:
        if isinstance(child, Element):
            element.append(child)
        elif child:
            text = printable(child)
            if len(element):
                element[-1].tail = (element[-1].tail or "") + text
            else:
                element.text = (element.text or "") + text
    return element


def code_tag(name: str, code: str, **attributes: object) -> Element:
    """Makes a script or a style. Its code is not escaped, so it must not hold "</"."""
    assert "</" not in code
    element = tag(name, **attributes)
    element.text = code
    return element


def section(identifier: str, title: str, *children: Content) -> Element:
    return tag("section", tag("h2", title), *children, id=identifier)


def note(*children: Content) -> Element:
    return tag("p.note", *children)


def table(titles: Sequence[str], rows: Iterable[Sequence[Content | int]]) -> Element:
    """Makes a table. A title that starts with > marks a column of numbers."""
    styles = [".number" * title.startswith(">") for title in titles]

    def row(cell_name: str, cells: Iterable[Content | int]) -> Element:
        texts = (f"{cell:,}" if isinstance(cell, int) else cell for cell in cells)
        pairs = zip(styles, texts, strict=True)
        return tag("tr", *(tag(cell_name + style, text) for style, text in pairs))

    head = tag("thead", row("th", (title.lstrip(">") for title in titles)))
    return tag("div.table", tag("table", head, tag("tbody", *(row("td", each) for each in rows))))
