"""Finding how a file's text is encoded."""

import codecs
import re
from pathlib import Path

from langsim.diagnostics import Diagnostic, Location, warn
from langsim.files import marked_encoding

# Accented letters stand among plain ones in western text. Whole words of them are another script.
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{4}")
_CODE_PAGES = {
    "Cyrillic": "cp1251",
    "Greek": "cp1253",
    "Hebrew": "cp1255",
    "Arabic": "cp1256",
    "Chinese": "gbk",
    "Japanese": "cp932",
    "Korean": "cp949",
}


def decode(content: bytes, path: Path, encoding: str | None = None) -> str:
    """The text of a file. What is not Unicode is read as Windows-1252 if it looks western."""
    chosen = known_encoding(encoding) if encoding else marked_encoding(content)
    try:
        return content.decode(chosen or "utf-8").lstrip("\ufeff")
    except UnicodeError as error:
        at = getattr(error, "start", 0)
    where = Location(str(path), content.count(b"\n", 0, at) + 1)
    if chosen:
        hint = 'name its encoding, as in `encoding = "cp1252"`, or save it as UTF-8'
        raise Diagnostic(f"this file is not valid {chosen}", where, hint)
    if b"\0" in content[:4096]:
        raise Diagnostic("this file is not text", Location(str(path)))
    return _legacy_text(content, where)


def as_utf8(content: bytes, path: Path, encoding: str | None = None) -> bytes:
    """The same text in UTF-8, with no byte-order mark."""
    if encoding is None and content.isascii() and marked_encoding(content) is None:
        return content
    return decode(content, path, encoding).encode("utf-8", "replace")


def known_encoding(name: str) -> str:
    """Python's name for an encoding of text."""
    try:
        b"a".decode(name, "ignore")
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        hint = 'write a name such as "utf-8", "utf-16", "cp1252" or "shift_jis"'
        raise Diagnostic(f'there is no encoding "{name}"', hint=hint) from None


def _legacy_text(content: bytes, where: Location) -> str:
    if re.search(r"[^\x00-\x7f\ufffd]{1}", content[: 2**22].decode("utf-8", "replace")):
        lenient = content.decode("utf-8", "replace")
        if lenient.count("\ufffd") * 2 <= len(re.findall(r"[^\x00-\x7f]", lenient)):
            message = "this file is UTF-8 in part, but this line is not"
            raise Diagnostic(message, where, "mend the line, or name an encoding with `encoding =`")
    if not _OTHER_SCRIPT.search(content):
        try:
            text = content.decode("cp1252")
        except UnicodeDecodeError:
            pass
        else:
            hint = "if its letters look wrong, save it as UTF-8, or name its `encoding =`"
            warn("this file is not UTF-8, and was read as Windows-1252", where, hint)
            return text
    message = "this file is not UTF-8 but in a legacy code page, and does not say which"
    raise Diagnostic(message, where, _likely(content))


def _likely(content: bytes) -> str:
    from charset_normalizer import from_bytes

    names = [match.encoding for match in from_bytes(content[: 2**18])][:3]
    if names:
        guess = f'`encoding = "{names[0]}"` (it may be {" or ".join(names)})'
        return f"name it, as in {guess}, or save the file as UTF-8"
    pages = ", ".join(f"{page} for {script}" for script, page in _CODE_PAGES.items())
    return f"save it as UTF-8, or name it with `encoding =`: {pages}"
