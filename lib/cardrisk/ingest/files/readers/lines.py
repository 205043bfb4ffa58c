"""A file's lines as Arrow arrays, by ranges of bytes that tasks can read apart."""

import re
from collections.abc import Iterator
from typing import IO

import numpy as np
import pyarrow as pa

from cardrisk.ingest.files.archives import File, is_packed, opened, size_of
from cardrisk.ingest.files.limits import MAX_LINE_BYTES

BLOCK_BYTES = 8 << 20
#: A large file is cut into no more ranges than this.
MOST_RANGES = 256
_LINE_END = re.compile(rb"[\r\n]")
Range = tuple[int, int] | None


def ranges(path: File) -> list[Range]:
    """None stands for the whole of a compressed file, which cannot be entered midway."""
    if is_packed(path):
        return [None]
    size = size_of(path)
    count = min(1 + size // BLOCK_BYTES, MOST_RANGES)
    return [(size * k // count, size * (k + 1) // count) for k in range(count)]


def blocks(path: File, span: Range) -> Iterator[bytes]:
    """The lines that start in the range, some megabytes at a time. An endless one is cut just past the limit."""
    with opened(path) as stream:
        left = float("inf")
        if span is not None:
            start, end = (_line_start(stream, at) for at in span)
            left = end - stream.seek(start)
        begun = b""
        while chunk := stream.read(int(min(left, BLOCK_BYTES))):
            left -= len(chunk)
            if cut := max(chunk.rfind(b"\n"), chunk.rfind(b"\r")) + 1:
                yield begun + chunk[:cut]
                begun = b""
            begun = (begun + chunk[cut:])[: MAX_LINE_BYTES + 1]
        if begun:
            yield begun + b"\n"


def _line_start(stream: IO[bytes], at: int) -> int:
    """The first place from `at` on where a line starts, or else the end of the file."""
    if not at:
        return 0
    stream.seek(at - 1)
    while chunk := stream.read(1 << 16):
        if end := _LINE_END.search(chunk):
            return stream.tell() - len(chunk) + end.end()
    return stream.tell()


def split(block: bytes) -> pa.Array:
    """Each line, as bytes, ending in a line feed however it ended in the file."""
    if b"\r" in block:
        block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    ends = np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n")) + 1
    offsets = np.concatenate([[0], ends]).astype(np.int32)
    return pa.Array.from_buffers(pa.binary(), len(ends), [None, pa.py_buffer(offsets), pa.py_buffer(block)])


def decoded(block: bytes, encoding: str) -> tuple[pa.Array, np.ndarray]:
    """The lines as text, and which of them have bytes that the encoding lacks."""
    if block.isascii():
        lines = split(block).view(pa.string())
        return lines, np.zeros(len(lines), bool)
    # Files that were joined end to end have a byte-order mark at the start of each.
    text = block.decode(encoding, "replace").removeprefix("\ufeff").replace("\n\ufeff", "\n")
    lines = split(text.encode()).view(pa.string())
    damaged = np.zeros(len(lines), bool)
    if "\ufffd" in text:
        damaged[:] = [not _decodes(line, encoding) for line in split(block).to_pylist()]
    return lines, damaged


def _decodes(line: bytes, encoding: str) -> bool:
    try:
        line.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
