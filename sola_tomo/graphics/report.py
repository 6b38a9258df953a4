"""One self-contained HTML page. Everything that it is given is escaped, so text stays text."""

import base64
from collections.abc import Sequence
from html import escape
from pathlib import Path

import pandas as pd

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff }
body { max-width: 60rem; margin: 2rem auto; padding: 0 1rem }
h1, li, td { overflow-wrap: anywhere }
h2 { border-bottom: 1px solid #ccc; margin-top: 2.2rem }
figure { margin: 1.5rem 0; text-align: center }
figcaption { color: #444; font-size: 0.9rem; text-align: left }
figcaption code { color: #777; overflow-wrap: anywhere }
img { max-width: 100%; height: auto }
.scroll, pre { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 0.15rem 0.7rem; text-align: right }
td { white-space: nowrap }
tr { border-bottom: 1px solid #e4e4e4 }
th:first-child, td:first-child { text-align: left }
pre { background: #f5f5f5; padding: 0.8rem; font-size: 0.85rem }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_PIXELS_PER_SHOWN_PIXEL = 1.85


class Report:
    def __init__(self, title: str) -> None:
        self._title = escape(title)
        self._parts = [f"<h1>{self._title}</h1>"]
        self._figures = 0

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def bullets(self, items: Sequence[str]) -> None:
        self._parts.append("<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>")

    def listing(self, text: str) -> None:
        self._parts.append(f"<pre>{escape(text)}</pre>")

    def table(self, table: pd.DataFrame) -> None:
        cells = table.to_html(index=False, border=0, escape=True, justify="unset").replace(
            ' style="text-align: unset;"', ""
        )
        self._parts.append(f'<div class="scroll">{cells}</div>')

    def figure(self, png: Path, caption: str) -> None:
        content = png.read_bytes()
        width = round(int.from_bytes(content[16:20]) / _PIXELS_PER_SHOWN_PIXEL)
        address = f"data:image/png;base64,{base64.b64encode(content).decode()}"
        image = f'<img src="{address}" width="{width}" alt="{escape(caption)}">'
        self._figures += 1
        words = f"<b>Figure {self._figures}.</b> {escape(caption)} <code>{escape(png.stem)}</code>"
        self._parts.append(f"<figure>{image}<figcaption>{words}</figcaption></figure>")

    def html(self) -> str:
        head = (
            '<meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
            f"<title>{self._title}</title><style>{_STYLE}</style>"
        )
        body = "\n".join(self._parts)
        return f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}</body></html>'
