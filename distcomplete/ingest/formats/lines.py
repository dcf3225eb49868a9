"""A text file as passages of whole lines in UTF-8, whatever its encoding and line ends."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from distcomplete.core.errors import InputError, warn
from distcomplete.ingest.files import limits
from distcomplete.ingest.files.streams import File

PASSAGE_BYTES = 8 * 2**20
SAMPLE_BYTES = 2**17
GUESSED = "windows-1252"  # a guess, so each passage is checked against it
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_MULTIBYTE = re.compile(rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}")
_QUOTED_FIELD = re.compile(rb'(?<![^\r\n\t ,;|:\xbf])("(?:[^"]++|"")*+")(?=[\r\n\t ,;|:])')
_CHECKED = (None, "utf-8", GUESSED)  # encodings that are dealt with passage by passage
_WESTERN = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))


def detect_encoding(name: str, head: bytes, given: str | None) -> str | None:
    """None stands for UTF-8, or Windows-1252 if the text turns out not to be UTF-8."""
    marked = next((encoding for mark, encoding in _MARKS.items() if head.startswith(mark)), None)
    if given or marked:
        return "utf-8" if given == "utf-8-sig" else given or marked
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    if 50 * len(re.findall(rb"[\x00\x02-\x08\x0e-\x19]", head[:4096])) > len(head[:4096]) + 50:
        raise InputError(f"{name}: this is neither text nor a format that distcomplete reads")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        if _is_western(head):
            _warn_of_guess(name)
            return GUESSED
    return None


def _is_western(data: bytes) -> bool:
    """Western text has single accents among plain letters; other code pages have runs."""
    runs = re.findall(rb"[\x80-\xff]+", data)
    long_runs = sum(len(run) > 2 for run in runs)
    return 10 * len(_MULTIBYTE.findall(data)) <= len(runs) and 5 * long_runs <= len(runs)


def _warn_of_guess(name: str) -> None:
    warn(f"{name} is not UTF-8 and is read as Windows-1252; --encoding changes that")


class Passage(NamedTuple):
    data: bytes  # whole lines, each ended by \n
    before: int  # bytes in the earlier passages of the same `Lines`


class Lines(NamedTuple):
    """The lines that start in a range of a file's bytes."""

    file: File
    encoding: str | None
    start: int = 0
    stop: int | None = None

    def passages(self, size: int | None = None) -> Iterator[Passage]:
        before, rest = 0, b""
        for data in self._bytes(size or PASSAGE_BYTES):
            # A last \r may be the first half of \r\n.
            end = data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -1) + 1
            if len(rest) + (data.find(b"\n") if end else len(data)) > limits.LINE_BYTES:
                raise InputError(
                    f"{self.place(before)}: the line is longer than {limits.LINE_BYTES >> 20} MiB"
                )
            if end:
                passage = self._clean(b"".join((rest, memoryview(data)[:end])), before)
                yield Passage(passage, before)
                before, rest = before + len(passage), b""
            rest += data[end:]
        if rest := rest.rstrip(b"\x1a"):
            yield Passage(self._clean(rest + b"\n", before), before)

    def _bytes(self, size: int) -> Iterator[bytes]:
        with self.file.open(size) as stream:
            if self.start:
                stream.seek(self.start)
            if self.stop is not None:
                for position in range(self.start, self.stop, size):
                    yield stream.read(min(size, self.stop - position))
            elif self.encoding in _CHECKED:
                yield from iter(lambda: stream.read(size), b"")
            else:
                yield from self._transcode(iter(lambda: stream.read(size), b""))

    def _transcode(self, stream: Iterator[bytes]) -> Iterator[bytes]:
        decoder = codecs.getincrementaldecoder(str(self.encoding))()
        line = 1
        try:
            for data in stream:
                text = decoder.decode(data)
                line += text.count("\n")
                yield text.encode()
            yield decoder.decode(b"", True).encode()
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):
                line += error.object[: error.start].count(b"\n")
            raise self._wrong_encoding(f"{self.file.name}, line {line}") from None

    def _wrong_encoding(self, place: str) -> InputError:
        name = self.encoding or "utf-8"
        return InputError(f"{place}: the text is not valid {name}; name the right --encoding")

    def _clean(self, data: bytes, before: int) -> bytes:
        if b"\r" in data:
            data = _with_line_feeds(data)
        if b"\0" in data:
            place = self.place(before, data.count(b"\n", 0, data.index(b"\0")))
            raise InputError(f"{place}: a zero byte; the file is damaged, or needs --encoding")
        if data.isascii():
            return data
        try:
            data.decode()
        except UnicodeDecodeError as error:
            data = self._western(data, before, error.start)
        # Files that were joined have a byte-order mark at the start of each.
        return data.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")

    def _western(self, data: bytes, before: int, position: int) -> bytes:
        if self.encoding == "utf-8" or not _is_western(data):
            raise self._wrong_encoding(self.place(before, data.count(b"\n", 0, position)))
        if self.encoding is None:
            _warn_of_guess(self.file.name)
        return codecs.charmap_decode(data, "strict", _WESTERN)[0].encode()

    def place(self, before: int, lines: int = 0) -> str:
        """Names the line that is `lines` below a passage's start. Only errors pay for the count."""
        if self.start:
            earlier = self._replace(start=0, stop=self.start)
            lines += sum(passage.data.count(b"\n") for passage in earlier.passages())
        passages = self.passages()
        while before > 0:
            data = next(passages).data
            lines += data.count(b"\n", 0, before)
            before -= len(data)
        return f"{self.file.name}, line {lines + 1}"

    def sample(self, lines: int) -> bytes:
        """At least that many lines, if the file has them and they are of a sane length."""
        sample = b""
        for passage in self.passages(SAMPLE_BYTES):
            sample += passage.data
            enough = sample.count(b"\n") >= lines and sample.strip()
            if enough or len(sample) > limits.LINE_BYTES:
                break
        return sample

    def estimate(self, sample: bytes) -> int:
        """Roughly how many lines there are, if they are like the sample's."""
        unpacked = ((self.stop or self.file.size) - self.start) * (4 if self.file.packing else 1)
        return unpacked * sample.count(b"\n") // max(len(sample), 1) + 1

    def split(self, size: int) -> list[Lines]:
        """Ranges of about that size, cut at line ends, where the file allows it."""
        count = round(self.file.size / size)
        if count < 2 or not self.file.plain or self.encoding not in _CHECKED:
            return [self]
        cuts = {0, self.file.size}
        with self.file.open(SAMPLE_BYTES) as stream:
            for index in range(1, count):
                position = stream.seek(self.file.size * index // count)
                if cut := _safe_cut(stream.read(min(size, SAMPLE_BYTES))):
                    cuts.add(position + cut)
        return [self._replace(start=start, stop=stop) for start, stop in pairwise(sorted(cuts))]


def _with_line_feeds(data: bytes) -> bytes:
    """Every line end as \\n. A carriage return within quotes is part of its field, and stays."""
    pieces = [data]
    if b'"' in data:
        codes = np.frombuffer(data, np.uint8)
        if np.logical_xor.accumulate(codes == ord('"'))[codes == ord("\r")].any():
            pieces = _QUOTED_FIELD.split(data)
    pieces[::2] = [text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") for text in pieces[::2]]
    return b"".join(pieces)


def _safe_cut(window: bytes) -> int | None:
    """A line end in the middle, unless a quoted field may span lines hereabouts."""
    if b'"' in window and any(line.count(b'"') % 2 for line in window.splitlines()[1:-1]):
        return None
    cut = window.find(b"\n", len(window) // 2) + 1
    return cut if window.find(b"\n") + 1 < cut <= window.rfind(b"\n") else None
