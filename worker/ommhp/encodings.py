"""Text files, in whichever encoding they were saved, as UTF-8."""

import codecs
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
LEGACY = "windows-1252"


def detect_encoding(data: bytes) -> str:
    """What a byte-order mark says, or else what the bytes look like."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:1024]
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    if head[::2].count(0) > len(head) / 4:
        return "utf-16-be"
    return "utf-8" if data.isascii() or _is_mostly_utf8(data) else LEGACY


def to_utf8(data: bytes, encoding: str) -> bytes:
    """`data` without a byte-order mark. What cannot be decoded comes out as invalid UTF-8."""
    if codecs.lookup(encoding).name != "utf-8":
        data = data.decode(encoding, "ommhp.invalid").encode("utf-8", "surrogateescape")
    return data.removeprefix(codecs.BOM_UTF8)


def is_utf8(data: bytes | bytearray) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeDecodeError:
        return False


def _is_mostly_utf8(data: bytes) -> bool:
    """A damaged line does not make a UTF-8 file a legacy one, where hardly a sequence is valid."""
    if is_utf8(data):
        return True
    text = data.decode(errors="ignore")
    invalid = len(data) - len(text.encode())
    valid = len(text) - len(re.sub(r"[^\x00-\x7f]+", "", text))
    return valid >= invalid


def _mark_invalid(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return "\udcff", error.end


codecs.register_error("ommhp.invalid", _mark_invalid)
