"""HTML, built so that text stays text: every string is escaped, unless one of these functions made it."""

import html
from collections.abc import Iterable, Sequence

from ptadensity._base.printable import printable

MOST_ROWS = 30  # of a table that is shown without a click


class Html(str):
    """Finished markup. Adding to it or formatting it gives a plain string, which would be escaped again."""


def joined(*parts: object) -> Html:
    """The parts one after another. Line ends are kept, and other control characters are spelled out."""
    return Html("".join(part if isinstance(part, Html) else _escaped(part) for part in parts))


def element(tag: str, *children: object, style: str = "") -> Html:
    """`style` names a class of the page's style sheet."""
    attributes = f' class="{_escaped(style)}"' if style else ""
    return Html(f"<{tag}{attributes}>{joined(*children)}</{tag}>")


def paragraph(*children: object) -> Html:
    return element("p", *children)


def code(text: object) -> Html:
    return element("code", text)


def bullets(items: Iterable[object]) -> Html:
    return element("ul", *(element("li", item) for item in items))


def section(title: object, *children: object) -> Html:
    """Nothing, if it would be empty."""
    return element("section", element("h2", title), *children) if any(children) else Html()


def folded(title: object, *children: object) -> Html:
    """What opens at a click, with no script."""
    return element("details", element("summary", title), *children)


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> Html:
    """Columns that hold only numbers are aligned to the right."""
    rows = list(rows)
    styles = ["number" if all(map(_is_number, column)) else "" for column in zip(*rows, strict=True)]

    def line(tag: str, cells: Sequence[object]) -> Html:
        return element("tr", *(element(tag, cell, style=style) for cell, style in zip(cells, styles, strict=True)))

    if not rows:
        return Html()
    head = element("thead", line("th", header)) if header else ""
    return element("div", element("table", head, element("tbody", *(line("td", row) for row in rows))), style="wide")


def long_table(header: Sequence[object], rows: Sequence[Sequence[object]]) -> Html:
    whole = table(header, rows)
    return whole if len(rows) <= MOST_ROWS else folded(f"{len(rows)} rows", whole)


def image(source: str, description: str) -> Html:
    return Html(f'<img src="{_escaped(source)}" alt="{_escaped(description)}">')


def _escaped(text: object) -> str:
    return html.escape("\n".join(map(printable, str(text).split("\n"))))


def _is_number(cell: object) -> bool:
    try:
        float(str(cell).removeprefix("> ") or 0)
    except ValueError:
        return False
    return True
