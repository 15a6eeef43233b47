"""From bytes to numbered lines, whatever the encoding and line ends."""

import codecs
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

from mvlsw.errors import FormatError, InputError

MAX_LINE = 2**22
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_CONTROL = re.compile("[\0-\x08\x0e-\x19\x1b]")


@dataclass(frozen=True)
class TextStyle:
    """How a file is encoded. ``guessed`` marks a code page that nothing confirms."""

    encoding: str
    mark: bytes
    newline: str
    guessed: bool = False

    def lines(self, file: IO[bytes]) -> Iterator[tuple[int, str]]:
        """Each line without its end, numbered from 1."""
        file.seek(len(self.mark))
        # Windows doubles the CR of a CSV that Python wrote without newline="".
        newline = "\n" if self.newline == "\r\r\n" else None
        text, number = io.TextIOWrapper(file, self.encoding, newline=newline), 0
        try:
            while line := text.readline(MAX_LINE):
                number += 1
                if len(line) == MAX_LINE:
                    raise FormatError(
                        f"line {number} is over {MAX_LINE:,} characters: write one row to a sample"
                    )
                yield number, line.rstrip("\r\n\x1a").lstrip("\ufeff")
        except UnicodeError:
            raise InputError(
                f"the text is not valid {self.encoding}: name its encoding (--encoding)", "encoding"
            ) from None
        finally:
            if not file.closed:
                text.detach()

    def encode(self, lines: list[str]) -> bytes:
        return self.mark + "".join(line + self.newline for line in lines).encode(self.encoding)


def detect_style(file: IO[bytes], encoding: str | None = None) -> TextStyle:
    file.seek(0)
    head = file.read(2**16)
    mark = next((mark for mark in _MARKS if head.startswith(mark)), b"")
    guessed = False
    if mark:
        encoding = _MARKS[mark]
    elif encoding in (None, "utf-16") and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    elif encoding is None:
        # Digits are the same in every code page, so a wrong guess can only garble names.
        encoding = next(name for name in ("utf-8", "cp1252", "latin-1") if _decodes(file, name))
        guessed = encoding != "utf-8"
    text = head[len(mark) :].decode(encoding, errors="replace")
    if _CONTROL.search(text):
        raise FormatError(
            "this is neither text nor a known kind of recording: "
            "use a vendor's file, HDF5, .npy, .npz, CSV or TSV"
        )
    newline = re.search("\r\r\n|\r\n|\n|\r", text)
    return TextStyle(encoding, mark, newline[0] if newline else "\n", guessed)


def _decodes(file: IO[bytes], encoding: str) -> bool:
    file.seek(0)
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        while block := file.read(2**20):
            decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True
