"""A MkDocs hook for links that lead out of docs/. They work in a clone; the site names the file instead."""

import re


def on_page_markdown(markdown: str, **_: object) -> str:
    def named(link: re.Match[str]) -> str:
        text, path = link.groups()
        return f"`{path}`" if text.strip("`") == path else f"{text} (`{path}`)"

    return re.sub(r"\[([^]]+)\]\(\.\./([^)]+)\)", named, markdown)
