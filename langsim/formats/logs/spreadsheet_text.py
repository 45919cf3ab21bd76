"""Text in a CSV file that a spreadsheet would run as a formula.

An apostrophe goes before it. Text that looks as if it had one already gets another, so that
taking one away always gives back what was written.
"""

import polars as pl


def guard(texts: pl.Series) -> pl.Series:
    return texts.str.replace(r"^('*(?:\s*[-=+@]|[\t\r]))", "'${1}")


def unguard(texts: pl.Series) -> pl.Series:
    if not texts.str.starts_with("'").any():
        return texts
    return texts.str.replace(r"^'('*(?:\s*[-=+@]|[\t\r]))", "${1}")


def csv_fields(texts: pl.Series, separator: str) -> pl.Series:
    """Texts as they stand in a file: guarded, and quoted where that keeps them whole.

    Both `,` and `;` are quoted whatever the separator, since a spreadsheet may split on either.
    """
    if not texts.str.contains(rf"""[",;\r\n\t{separator}]|^[-=+@'\s]|\s$""").any():
        return texts
    texts = guard(texts)
    quoted = '"' + texts.str.replace_all('"', '""', literal=True) + '"'
    needed = texts.str.contains(rf'[",;\r\n\t{separator}]|^\s|\s$').fill_null(False)
    return quoted.zip_with(needed, texts).alias(texts.name)
