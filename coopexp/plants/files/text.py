"""Text and numbers as people save them."""

from __future__ import annotations

import bz2
import codecs
import gzip
import logging
import lzma
import re
import unicodedata
import zlib
from pathlib import Path
from typing import Any

from coopexp.errors import InputError

log = logging.getLogger(__name__)

MAX_TEXT_BYTES = 2**28
PACKED_SUFFIXES = (".gz", ".bz2", ".xz")
PACKERS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh\d1AY&SY": bz2, rb"\xfd7zXZ": lzma}
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
LEGACY = {0xDC00 + k: bytes([k]).decode("cp1252", errors="replace") for k in range(128, 256)}
PLAIN = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2009": " "}
    | dict.fromkeys("\ufeff\u200b\x1a")
)


def encoding_of(data: bytes) -> str:
    """The Unicode encoding that a byte-order mark names, or that the zero bytes betray."""
    for mark, encoding in MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def packer_of(path: Path) -> Any:
    """The module that unpacks a file, if it is packed."""
    with path.open("rb") as file:
        head = file.read(10)
    return next((module for magic, module in PACKERS.items() if re.match(magic, head)), None)


def first_bytes(path: Path, count: int) -> bytes:
    """Up to `count` bytes of a file, unpacked if need be."""
    if (packer := packer_of(path)) is None:
        with path.open("rb") as file:
            return file.read(min(count, path.stat().st_size))
    data = bytearray()
    try:
        with packer.open(path) as file:
            while part := file.read(min(2**20, count - len(data))):
                data += part
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{path.name} cannot be unpacked ({error}). Save it again.") from None
    return bytes(data)


def read_bytes(path: Path) -> bytes:
    """The bytes of a text file, which may be packed with gzip, bzip2 or xz."""
    fits = path.stat().st_size <= MAX_TEXT_BYTES
    if not fits or len(data := first_bytes(path, MAX_TEXT_BYTES + 1)) > MAX_TEXT_BYTES:
        raise InputError(
            f"{path.name} has more than {MAX_TEXT_BYTES:,} bytes, the limit for text. "
            f"Save the matrices sparse, in a .mat file."
        )
    return data


def read_text(path: Path) -> str:
    """The text of a file, with plain line ends, spaces and minus signs."""
    data = read_bytes(path)
    try:
        text = data.decode(encoding := encoding_of(data))
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{path.name} is broken {encoding} text. Save it again.") from None
        # Only the stray bytes, so that one pasted character leaves the other names intact.
        text = data.decode(errors="surrogateescape").translate(LEGACY)
        log.warning(
            "%s is not UTF-8, so it is read as Windows-1252. That leaves numbers as they are; "
            "if a name looks wrong, save the file as UTF-8.",
            path.name,
        )
    if "\0" in text:
        raise InputError(f"{path.name} is not text, or is damaged. Save it again.")
    if not text.isascii() or "\x1a" in text:
        text = unicodedata.normalize("NFC", text.translate(PLAIN))
    if not text.strip():
        raise InputError(f"{path.name} is empty. Save it again.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def number(text: str) -> complex | None:
    """The value of a number as Python, MATLAB, Julia or Fortran write it, if it is one.

    >>> number("1.5D+02"), number("-4.5 + 0.0im"), number("1 2")
    (150.0, (-4.5+0j), None)
    """
    try:
        return float(text)
    except ValueError:
        text = re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", text.strip())
    text = re.sub(r"(?<=[\d.])(im|i)(?=\)?$)", "j", re.sub(r"\s*([-+])\s*", r"\1", text))
    try:
        # Python would take a bare j for a number, and (5) may be an accountant's −5.
        return complex(text) if re.search(r"[\d.]j", text) else float(text)
    except ValueError:
        return None
