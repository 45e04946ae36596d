"""The parts of a self-contained page. All text is escaped here."""

from collections.abc import Iterable
from html import escape

from ins_aided.evaluation.report.tables import Table

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff; max-width: 62rem; margin: 0 auto;
       padding: 1rem 1.2rem 4rem; overflow-wrap: break-word }
h1 { font-size: 1.5rem; margin-bottom: .6rem; overflow-wrap: anywhere }
h2 { font-size: 1.25rem; margin: 2.2rem 0 .4rem; border-bottom: 1px solid #d5dae1 }
h3 { font-size: 1.05rem; margin: 1.4rem 0 .2rem }
p { margin: .4rem 0 }
.verdict, .faults, .notes { padding: .5rem 1rem; margin: .7rem 0; border-left: 5px solid #0b6bb5; background: #eef5fb }
.verdict p:first-of-type { font-size: 1.15rem; font-weight: 600 }
.faults { border-color: #c2410c; background: #fff4ec }
.notes { border-color: #9aa4b1; background: #f4f6f8 }
nav a { margin-right: 1rem; white-space: nowrap; display: inline-block }
svg { width: 100%; min-width: 38rem; height: auto }
figure, .table { margin: .5rem 0; overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: .92rem }
th, td { padding: .2rem .7rem; border-bottom: 1px solid #e3e7ec; text-align: right; vertical-align: top }
th:first-child, td:first-child, .words th, .words td { text-align: left }
summary { cursor: pointer; margin: .5rem 0 }
"""
# Nothing may be fetched or run, whatever a name in the page holds.
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


def text(words: str) -> str:
    """Bytes of a file's name that are not UTF-8 could not be written."""
    return escape(words.encode(errors="replace").decode())


def page(title: str, body: Iterable[str]) -> str:
    return "\n".join(
        (
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{text(title)}</title><style>{_STYLE}</style></head><body><h1>{text(title)}</h1>",
            *body,
            "</body></html>\n",
        )
    )


def paragraph(words: str) -> str:
    return f"<p>{text(words)}</p>"


def box(kind: str, lines: Iterable[str], heading: str = "") -> str:
    title = f"<strong>{text(heading)}</strong>" if heading else ""
    return f'<div class="{kind}">{title}{"".join(map(paragraph, lines))}</div>'


def table(rows: Table, words: bool = False) -> str:
    """Columns after the first are set as numbers, unless they are `words`."""
    cells = [
        [f"<{tag}>{text(cell)}</{tag}>" for cell in row] for n, row in enumerate(rows) for tag in ["td" if n else "th"]
    ]
    lines = "".join(f"<tr>{''.join(row)}</tr>" for row in cells)
    return f'<div class="table{" words" * words}"><table>{lines}</table></div>'


def folded(heading: str, content: str) -> str:
    return f"<details><summary>{text(heading)}</summary>{content}</details>"
