"""A MkDocs hook for what reads well in a clone, and would not on the site."""

import re


def on_page_markdown(markdown: str, **_: object) -> str:
    markdown = re.sub(r"\[([^]]+)\]\(\.\./([^)]+)\)", _file_named, markdown)
    return re.sub(r"^\|.*", _with_plain_bars, markdown, flags=re.MULTILINE)


def _file_named(link: re.Match[str]) -> str:
    """A file outside docs/ is not on the site."""
    text, path = link.groups()
    return f"`{path}`" if text.strip("`") == path else f"{text} (`{path}`)"


def _with_plain_bars(row: re.Match[str]) -> str:
    """GitHub needs a bar in a table's code to be escaped, and MkDocs would show the backslash."""
    return re.sub(r"`[^`]*`", lambda code: code[0].replace("\\|", "|"), row[0])
