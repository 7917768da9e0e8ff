"""An HTML page in one file, which opens offline and prints. Text is escaped as it goes in."""

import base64
import io
from collections.abc import Iterable
from html import escape

from matplotlib.figure import Figure

from ..common import files

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem;
       color: #1c1c1c; background: #fff; overflow-wrap: break-word }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ddd } img { width: 100% }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .5rem; border-bottom: 1px solid #ddd; text-align: left; font-size: .85rem }
td { white-space: nowrap } td:first-child, td:nth-child(2) { white-space: normal }
.verdict { padding: .6rem 1rem; margin: .4rem 0; border-left: 5px solid #009e73;
           background: #eef8f4 }
.verdict.doubt { border-color: #d55e00; background: #fdf1e8 } small { color: #555 }
.notice { font-size: .85rem; margin: .4rem 0 }
@media print {
  body { font-size: 10pt; margin: 0 } th, td, .notice { font-size: 8.5pt; padding: .1rem .4rem }
  .new-page { break-before: page; margin-top: 0 } h2, h3, h3 + p { break-after: avoid }
  table, img, .verdict { break-inside: avoid } img { max-height: 8.5cm; object-fit: contain }
}
"""


def tag(name: str, text: str) -> str:
    """`name` may hold attributes."""
    return f"<{name}>{escape(text)}</{name.split()[0]}>"


def table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    lines = ["".join(tag("th", cell) for cell in header)]
    lines += ["".join(tag("td", cell) for cell in row) for row in rows]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def picture(figure: Figure, description: str) -> str:
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=130)
    data = base64.b64encode(stream.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">'


def write(path: files.PathLike, title: str, parts: Iterable[str]) -> None:
    head = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"{tag('title', title)}<style>{_STYLE}</style>{tag('h1', title)}",
    ]
    files.write_text(path, "\n".join([*head, *parts, "</html>"]))
