"""Text in whatever encoding it was saved. It lies in the lowest package so that all readers share it."""

import codecs

WINDOWS_NOTE = "is not UTF-8, and was read as Windows-1252. If names look wrong, save it as UTF-8."
# UTF-32 comes first, because its mark starts like that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_BYTES = 2000
_DOS_END_OF_FILE = "\x1a"


def decoded(content: bytes) -> tuple[str, str] | None:
    """The text with plain line ends, and its encoding; None if it is no text.

    Unmarked text that is not UTF-8 is taken as Windows-1252.
    """
    for encoding in _likely_encodings(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
            return text.lstrip("\ufeff").rstrip(_DOS_END_OF_FILE), encoding
    return None


def _likely_encodings(content: bytes) -> list[str]:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return [encoding]
    # In UTF-16, every other byte of Latin text is zero.
    sample = content[:_SAMPLE_BYTES]
    if sample.count(0) > len(sample) / 4:
        zeros_come_second = sample[1::2].count(0) > sample[::2].count(0)
        return ["utf-16-le" if zeros_come_second else "utf-16-be"]
    return ["utf-8", "cp1252", "latin-1"]
