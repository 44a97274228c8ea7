"""The text of a long file, a block of lines at a time."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Generator
from contextlib import ExitStack
from pathlib import Path

from coopexp.errors import InputError
from coopexp.plants.files.text import LEGACY, PLAIN, encoding_of, first_bytes, packer_of
from coopexp.plants.files.variables import parsing

BLOCK, LONGEST_LINE = 2**20, 2**24  # In characters.
COLOURS = re.compile(r"\x1b\[[\d;]*m")


def blocks_of(path: Path) -> Generator[tuple[str, float], None, None]:
    """Whole lines of plain text, with the share of the file that has been read."""
    encoding, size = encoding_of(first_bytes(path, 400)), path.stat().st_size
    errors = "surrogateescape" if encoding == "utf-8" else "strict"
    with ExitStack() as stack, parsing(path.name, f"{encoding} text"):
        raw = stack.enter_context(path.open("rb"))
        stream = packer.open(raw) if (packer := packer_of(path)) else raw
        file = stack.enter_context(io.TextIOWrapper(stream, encoding, errors))
        while block := file.read(BLOCK):
            block += (rest := file.readline(LONGEST_LINE))
            if len(rest) == LONGEST_LINE:
                raise InputError(f"{path.name} has a line of over {LONGEST_LINE:,} characters.")
            for _ in range(100):  # A quoted remark may run over several lines.
                if '"' not in block or block.count('"') % 2 == 0:
                    break
                block += file.readline(LONGEST_LINE)
            if not block.isascii() or "\x1a" in block:
                block = unicodedata.normalize("NFC", block.translate(LEGACY | PLAIN))
            block = COLOURS.sub("", block) if "\x1b" in block else block
            yield block + "\n" * (not block.endswith("\n")), raw.tell() / size


def cells_of(line: str, delimiter: str) -> list[str]:
    """The cells of one line."""
    if delimiter == " ":  # A space parts neither a name from its unit, nor a date from its time.
        cell = r'"[^"]*"|\d+[-/.]\d+[-/.]\d+ \d+:\S+|\S+(?: [(\[][^)\]]*[)\]])?'
        return [text.strip('"') for text in re.findall(cell, line)]
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
