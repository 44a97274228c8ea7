"""Text in any encoding, packed or not: whole, or a block of lines at a time."""

from __future__ import annotations

import codecs
import io
import logging
import re
import unicodedata
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from coopexp.errors import InputError
from coopexp.tables.archives import unpacker_of

log = logging.getLogger(__name__)

MAX_TEXT_BYTES = 2**28  # Of a file that is read whole.
BLOCK, LONGEST_LINE = 2**20, 2**24  # In characters.
# Only stray bytes are taken for Windows-1252, so that one pasted character spoils no other name.
LEGACY = {0xDC00 + k: bytes([k]).decode("cp1252", errors="replace") for k in range(128, 256)}
PLAIN = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2009": " "}
    | dict.fromkeys("\ufeff\u200b\x1a")
)
COLOURS = re.compile(r"\x1b\[[\d;]*m")


@contextmanager
def parsing(name: str, kind: str) -> Iterator[None]:
    """Report a parser's failure as bad input. On a damaged file they raise almost any type."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        detail = " ".join(str(error).split()).rstrip(".")[:300] or type(error).__name__
        raise InputError(
            f"{name} cannot be read as {kind} ({detail}). "
            f"It may be cut short or damaged: correct it, or save it again."
        ) from None


def encoding_of(data: bytes) -> str:
    """The Unicode encoding that a byte-order mark names, or that the zero bytes betray."""
    # UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 4 and not data.startswith(codecs.BOM_UTF8):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def first_bytes(path: Path, count: int) -> bytes:
    """Up to `count` bytes of a file, unpacked if need be."""
    data, unpack = bytearray(), unpacker_of(path)
    with path.open("rb") as raw, parsing(path.name, "a packed file"):
        file = unpack(raw) if unpack else raw
        while part := file.read(min(BLOCK, count - len(data))):
            data += part
    return bytes(data)


def read_bytes(path: Path) -> bytes:
    """All the bytes of a text file."""
    fits = path.stat().st_size <= MAX_TEXT_BYTES
    if not fits or len(data := first_bytes(path, MAX_TEXT_BYTES + 1)) > MAX_TEXT_BYTES:
        raise InputError(
            f"{path.name} has more than {MAX_TEXT_BYTES:,} bytes, the limit for text. "
            f"Save the matrices sparse, in a .mat file."
        )
    return data


def plain(text: str) -> str:
    """Text with plain spaces and minus signs, and without a terminal's colours."""
    if not text.isascii() or "\x1a" in text:
        text = unicodedata.normalize("NFC", text.translate(LEGACY | PLAIN))
    return COLOURS.sub("", text) if "\x1b" in text else text


def read_text(path: Path) -> str:
    """All the text of a file, made plain."""
    data = read_bytes(path)
    with parsing(path.name, f"{encoding_of(data)} text"):
        text = _decoded(io.BytesIO(data), encoding_of(data)).read()
    if "\0" in text:
        raise InputError(f"{path.name} is not text, or is damaged. Save it again.")
    if re.search("[\udc80-\udcff]", text):
        log.warning(
            "%s is not UTF-8, so it is read as Windows-1252. That leaves numbers as they are; "
            "if a name looks wrong, save the file as UTF-8.",
            path.name,
        )
    if not (text := plain(text)).strip():
        raise InputError(f"{path.name} is empty. Save it again.")
    return text


def blocks_of(path: Path) -> Generator[tuple[str, float], None, None]:
    """Whole lines of plain text, with the share of the file that has been read."""
    encoding, unpack = encoding_of(first_bytes(path, 400)), unpacker_of(path)
    with path.open("rb") as raw, parsing(path.name, f"{encoding} text"):
        file = _decoded(unpack(raw) if unpack else raw, encoding)
        while block := file.read(BLOCK):
            block += (rest := file.readline(LONGEST_LINE))
            if len(rest) == LONGEST_LINE:
                raise InputError(f"{path.name} has a line of over {LONGEST_LINE:,} characters.")
            for _ in range(100):  # A quoted remark may run over several lines.
                if '"' not in block or block.count('"') % 2 == 0:
                    break
                block += file.readline(LONGEST_LINE)
            yield plain(block), raw.tell() / path.stat().st_size


def _decoded(stream: Any, encoding: str) -> io.TextIOWrapper:
    return io.TextIOWrapper(stream, encoding, "surrogateescape" if encoding == "utf-8" else None)
