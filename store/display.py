"""Plain HTML tables, for a notebook to style as it does any other."""

from collections.abc import Iterable, Sequence
from html import escape


def table_html(rows: Iterable[Sequence[object]], header: Sequence[str] = (), caption: str = "") -> str:
    """Each row starts with its name. Every cell stays text: the classes keep MathJax out."""
    head = "".join(_cell("th", title) for title in header)
    body = "".join(
        f"<tr>{_cell('th', name)}{''.join(_cell('td', each) for each in cells)}</tr>" for name, *cells in rows
    )
    title = _cell("caption", caption) * bool(caption)
    content = title + f"<thead><tr>{head}</tr></thead>" * bool(head) + f"<tbody>{body}</tbody>"
    return f'<table class="tex2jax_ignore mathjax_ignore">{content}</table>'


def _cell(tag: str, value: object) -> str:
    return f'<{tag} style="text-align: left">{escape(str(value))}</{tag}>'
