"""From a file's bytes to plain UTF-8."""

import codecs
import gzip
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

from varcore.errors import InputError
from varcore_storage.inputs import limits
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.source import Source

_BLOCK = 4 * 2**20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def check_unpacked(source: Source, size: int, most: int) -> None:
    if size > most or size > max(limits.UNPACKED_FREELY, limits.UNPACKED_RATIO * source.path.stat().st_size):
        raise InputError(
            f"{source.name}: it unpacks to over {most >> 30} GiB, or over {limits.UNPACKED_RATIO} times its size. "
            "Give it as plain CSV or as Parquet."
        )


def gunzip(source: Source, target: Path) -> Path:
    try:
        with gzip.open(source.path) as packed, target.open("wb") as unpacked:
            while block := packed.read(_BLOCK):
                unpacked.write(block)
                check_unpacked(source, unpacked.tell(), limits.UNPACKED_BYTES)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{source.name}: this gzip file is damaged ({error}). Fetch it again.") from None
    return target


def as_utf8(source: Source, path: Path, target: Path, problems: Problems) -> tuple[Path, str]:
    """`path` itself if it is UTF-8, else a copy at `target` that is; and the encoding found."""
    with path.open("rb") as file:
        start = file.read(4096)
    marked = next((encoding for mark, encoding in _MARKS.items() if start.startswith(mark)), None)
    encoding = marked or source.options.get("encoding") or _unmarked_utf16(start) or "utf-8"
    key = source.setting('encoding = "cp1252" (or as it was saved)')
    try:
        try:
            return _recoded(source, path, encoding, target), encoding
        except UnicodeDecodeError:
            if encoding != "utf-8" or marked or "encoding" in source.options:
                raise
        encoding = _legacy_encoding(path)
        problems.notice(
            "reading", f"{source.name} is not UTF-8, and was read as {encoding}. If names look wrong, set {key}."
        )
        return _recoded(source, path, encoding, target), encoding
    except UnicodeError:
        raise InputError(
            f"{source.name}: it is not {encoding} text throughout. Save it as UTF-8, or set {key}."
        ) from None


def _blocks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while block := file.read(_BLOCK):
            yield block


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[::2].count(0), start[1::2].count(0)
    return None if max(even, odd) * 4 <= len(start) else "utf-16-le" if odd > even else "utf-16-be"


def _legacy_encoding(path: Path) -> str:
    """GBK's common characters are pairs of high bytes; Western text has its accents one at a time."""
    runs = re.findall(rb"[\x80-\xff]+", next(block for block in _blocks(path) if not block.isascii()))
    paired = sum(len(run) for run in runs if len(run) % 2 == 0 and min(run) >= 0xA1)
    return "gb18030" if paired >= 0.7 * sum(map(len, runs)) and any(len(run) >= 4 for run in runs) else "cp1252"


def _recoded(source: Source, path: Path, encoding: str, target: Path) -> Path:
    decoder = codecs.getincrementaldecoder(encoding)()
    if codecs.lookup(encoding).name != "utf-8":
        with target.open("wb") as file:
            for block in _blocks(path):
                file.write(decoder.decode(block).encode())
            decoder.decode(b"", final=True)
        return _recoded(source, target, "utf-8", target)
    line = 0
    for block in _blocks(path):
        if b"\0" in block:
            raise InputError(f"{source.name}: this is not a CSV, Parquet or xlsx file. Save it as one of those.")
        if not block.isascii() or decoder.getstate()[0]:
            decoder.decode(block)
        line = 0 if b"\n" in block or b"\r" in block else line + len(block)
        if line >= limits.LINE_BYTES:
            raise InputError(
                f"{source.name}: it has a line of over {limits.LINE_BYTES >> 20} MiB. Use Parquet or zarr."
            )
    decoder.decode(b"", final=True)
    return path
