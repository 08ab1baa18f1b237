"""Text in whatever encoding it was saved. It lies in the lowest package so that all readers share it."""

import codecs

WINDOWS_NOTE = "is not UTF-8, and was read as Windows-1252. If names look wrong, save it as UTF-8."
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decoded(content: bytes) -> tuple[str, str] | None:
    """The text with plain line ends, and its encoding; None if it is no text.

    Unmarked text that is not UTF-8 is taken as Windows-1252.
    """
    encodings = [name for mark, name in _MARKS if content.startswith(mark)][:1]
    head = content[:2000]
    if not encodings and head.count(0) > len(head) / 4:
        encodings = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252", "latin-1"]:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a"), encoding
    return None
