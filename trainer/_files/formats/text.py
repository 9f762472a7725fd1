"""Text in whatever encoding an editor or a spreadsheet left it."""

import codecs
import re

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Without a mark, ASCII letters show the width by their zero bytes.
_UNMARKED = {
    rb"(?:[\t-~]\0\0\0){4}": "utf-32-le",
    rb"(?:\0\0\0[\t-~]){4}": "utf-32-be",
    rb"(?:[\t-~]\0){8}": "utf-16-le",
    rb"(?:\0[\t-~]){8}": "utf-16-be",
}


def decode(data: bytes) -> str:
    """With plain line ends. Code pages differ only in letters, which no number holds."""
    marked = (name for mark, name in _MARKS.items() if data.startswith(mark))
    unmarked = (name for pattern, name in _UNMARKED.items() if re.match(pattern, data))
    text = data.decode(next(marked, None) or next(unmarked, "utf-8"), errors="replace")
    return re.sub(r"\r+\n|\r", "\n", text.replace("\ufeff", "")).rstrip("\x1a\0")


def is_text(start: bytes) -> bool:
    text = decode(start)
    return not re.search(r"[\0-\x08\x0e-\x19]", text) and 2 * len(text.encode("ascii", "ignore")) > len(text)
