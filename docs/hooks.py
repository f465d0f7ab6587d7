r"""GitHub needs `\|` for a bar in a table's code, where MkDocs would print the backslash."""

import re


def on_page_markdown(markdown: str, **_: object) -> str:
    return re.sub(r"(?m)^\|.*", lambda row: row[0].replace("\\|", "|"), markdown)
