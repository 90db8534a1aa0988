"""From a path to bytes, and from bytes in any encoding to UTF-8."""

import codecs
import os
import re
import zlib
from collections.abc import Callable
from importlib import import_module
from io import BytesIO
from typing import IO

from pmqn.core.errors import InputError
from pmqn.core.types import FilePath

MAX_BYTES = 4 * 2**30

_COMPRESSIONS = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY": "bz2", rb"\xfd7zXZ": "lzma"}
_FOREIGN = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    rb"\x80[\x02-\x05]": "a pickle, which could run code when loaded",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    rb"\x89HDF|CDF[\x01\x02]": "a netCDF or HDF5 file",
    rb"\x93NUMPY": "a NumPy array",
    rb"ARROW1": "an Arrow file",
    rb"%PDF": "a PDF document",
    rb'\s*(\[\s*)?\{\s*"': "JSON",
}
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def read_bytes(path: FilePath, limit: int = MAX_BYTES) -> bytes:
    """The content of a file or a pipe, decompressed."""
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            data = file.read() if 0 < size <= limit else _read_up_to(file, limit, size)
    except FileNotFoundError:
        raise InputError("There is no such file. Check the path.") from None
    except IsADirectoryError:
        raise InputError("This is a folder. Give the path of a file.") from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"The file cannot be opened ({error}).") from None
    for magic, name in _COMPRESSIONS.items():
        if re.match(magic, data):
            module = import_module(name)
            try:
                with module.open(BytesIO(data)) as file:
                    return _read_up_to(file, limit)
            except (OSError, EOFError, zlib.error, getattr(module, "LZMAError", OSError)) as error:
                raise InputError(
                    f"The compressed file is damaged or cut short ({error}). Copy it again."
                ) from None
    return data


def _read_up_to(file: IO[bytes], limit: int, known_size: int = 0) -> bytes:
    content = BytesIO()
    while max(known_size, content.tell()) <= limit:
        if not content.write(file.read(2**22)):
            return content.getvalue()
    raise InputError(f"The file holds more than the limit of {limit / 2**20:,.0f} MiB. Split it.")


def to_utf8(data: bytes, encoding: str | None, note: Callable[[str], None]) -> bytes:
    """Text as UTF-8 without a byte-order mark. A mark in the file overrules `encoding`."""
    for magic, kind in _FOREIGN.items():
        if re.match(magic, data[:200]):
            raise InputError(f"The file is {kind}. Save the data as CSV, Parquet or xlsx.")
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _evident_encoding(data)
    if encoding is None and data[:4096].count(0) > max(8, len(data[:4096]) // 10):
        raise InputError("The file is not text. Save the data as CSV, Parquet or xlsx.")
    if encoding is not None or not data.isascii():
        data = _decode(data, encoding, note).lstrip("\ufeff").encode(errors="replace")
    if not re.search(rb"\S", data):
        raise InputError("The file is empty. Check the export that wrote it.")
    return data


def bare_json(data: bytes) -> bytes:
    """JSON without a code fence or comments above it, whose lines stay as blanks. Other text is kept."""
    wrapped = re.match(
        rb'(?:\xef\xbb\xbf)?((?:[ \t]*(?:```|//|#)[^\n]*\n|[ \t\r]*\n)+)(?=\s*(\[\s*)?\{\s*")', data[:4096]
    )
    if wrapped is None:
        return data
    return b"\n" * wrapped[1].count(b"\n") + data[wrapped.end() :].rstrip().removesuffix(b"```")


def _evident_encoding(data: bytes) -> str | None:
    if re.match(rb"([^\0]\0){4}", data):
        return "utf-16-le"
    if re.match(rb"(\0[^\0]){4}", data):
        return "utf-16-be"
    declared = re.match(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""", data[:200])
    # A declaration that can be read as ASCII is not in UTF-16, whatever it says.
    if declared and not declared[1].lower().startswith(b"utf"):
        return declared[1].decode()
    return None


def _decode(data: bytes, encoding: str | None, note: Callable[[str], None]) -> str:
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is None and _looks_western(data):
            note(
                "The file is not UTF-8, and was read as Windows-1252. "
                "If names look wrong, set the encoding option."
            )
            return data.decode("cp1252")
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"Line {line} is not valid {encoding or 'UTF-8'} (byte 0x{error.object[error.start]:02x}). "
            "Save the file as UTF-8, or set the encoding option, such as --encoding cp1251."
        ) from None
    except (LookupError, TypeError, ValueError):
        raise InputError(f"The encoding {encoding!r} is unknown. Use a name such as cp1252.") from None


def _looks_western(data: bytes) -> bool:
    """Accents come singly. Other scripts come in runs, and damaged UTF-8 keeps some valid pairs."""
    return not re.search(rb"[\x81-\x84\x86-\x90\x9d]|[\x80-\xff]{3}|[\xc2-\xdf][\x80-\xbf]", data)
