"""Reads text files in any common encoding, and writes files atomically."""

import codecs
import os
import re
import secrets
import shutil
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO, cast

from realitysim_server.errors import InputError

_MAX_BYTES = 256 * 2**20
# UTF-32 comes first, because its byte-order mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
# Code fences remain when someone copies an example from a Markdown page.
_CODE_FENCE = re.compile(r"^```\w*$", re.MULTILINE)
_NOT_UTF8 = re.compile("[\udc80-\udcff]+")
_WORD_START = re.compile(r"[\u0370-\u07ff](?<![^\x00-\x7f].)")
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""")
# This marker is a Unicode noncharacter. Unlike U+FFFD, it does not occur in real text.
_UNREADABLE = "\ufdd0"
_WESTERN_SIGNS = re.compile("[°µ²³½×±§©®™€£·…«»„“”\u2018\u2019–—ºª¡¿\u00b4]?")
_WESTERN_LETTERS = re.compile("[À-ÖØ-ÞŒŠŽ]{1,2}|[À-ÖØ-ÞŒŠŽ]?[ß-öø-ÿœšž]{1,2}")
_SPREADSHEETS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def cause(error: Exception) -> str:
    """Return the system's description of an error, in lowercase and without the path."""
    return (getattr(error, "strerror", None) or str(error)).lower()


@contextmanager
def naming(place: object) -> Iterator[None]:
    """Prefix the message of any InputError in the block with a file, line or flag."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error


def decode_text(data: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32. Bytes that are none of these are read as Windows-1252."""
    return _NOT_UTF8.sub(_as_windows_1252, _decode_unicode(data))


def _decode_unicode(data: bytes) -> str:
    for marks, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(marks):
            return data.decode(encoding, errors="replace")
    head = data[:400]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(head) / 3:
            return data.decode(encoding, errors="replace")
    # Invalid bytes are kept as surrogates, so that one line added in an old editor does not garble
    # the other lines.
    return data.decode(errors="surrogateescape")


def _as_windows_1252(found: re.Match[str]) -> str:
    return found[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")


def _as_western(found: re.Match[str]) -> str:
    """Decode non-UTF-8 bytes as Windows-1252 if they look Western, or mark them as unreadable.

    Western text has one or two accents within a word. In other code pages, whole words consist of
    such bytes.
    """
    text, (start, end) = _as_windows_1252(found), found.span()
    before, after = found.string[start - 1 : start], found.string[end : end + 1]
    core = text.strip("\xa0«»„“”")
    is_in_word = any(side.isascii() and side.isalpha() for side in (before, after))
    is_word = before + text + after in (" à ", " è ", " é ", " å ")
    has_odd_capital = len(core) > 1 and core[0].isupper() and before.islower()
    is_accent = _WESTERN_LETTERS.fullmatch(core) and is_in_word and not has_odd_capital
    return text if is_accent or is_word or _WESTERN_SIGNS.fullmatch(core) else _UNREADABLE


def _mark_gbk(found: re.Match[str]) -> str:
    """Mark a character as unreadable if no word can start with it.

    Some GBK characters are valid UTF-8 by chance, and then decode to such characters.
    """
    is_gbk = unicodedata.category(found[0]) in ("Mn", "Cn") or "\u037a" <= found[0] <= "\u037d"
    return _UNREADABLE if is_gbk else found[0]


def _decode_file(data: bytes) -> str:
    text = _decode_unicode(data)
    if _NOT_UTF8.search(text) and (declared := _XML_ENCODING.match(data)):
        with suppress(LookupError, ValueError):
            return data.decode(declared[1].decode())
    return text if text.isascii() else _NOT_UTF8.sub(_as_western, _WORD_START.sub(_mark_gbk, text))


def readable(name: str, text: str) -> str:
    """Return `text`, or raise InputError if `read_text` marked a part of it as unreadable."""
    if _UNREADABLE in text:
        raise InputError(
            f"{name} holds text in an unknown code page, such as GBK, Shift-JIS or Windows-1251; "
            "save the file as UTF-8"
        )
    return text


def read_text(path: Path, *, mark_unreadable: bool = False) -> str:
    """Return the file's text, with plain spaces and line ends, and without a byte-order mark.

    Text in an unknown code page is refused, except in a `#` comment. With `mark_unreadable` such
    text is only marked, and the caller must pass the parts that it uses through `readable`.
    """
    try:
        with path.open("rb") as file:
            data = bytearray()
            while len(data) <= _MAX_BYTES and (block := file.read(2**20)):
                data += block
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {cause(error)}") from error
    if data.startswith(_SPREADSHEETS):
        raise InputError(f"{path} is a workbook or an archive, not text; save a table as CSV")
    if len(data) > _MAX_BYTES:
        raise InputError(f"{path} is over {_MAX_BYTES // 2**20} MB, too large for a text file")
    # The Windows `copy` command appends Ctrl-Z to the files that it joins.
    text = _decode_file(bytes(data)).replace("\ufeff", "").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    if not text.strip():
        raise InputError(f"{path} is empty")
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
    if _UNREADABLE in text and not mark_unreadable:
        for number, line in enumerate(text.split("\n"), 1):
            if not line.lstrip().startswith("#"):
                readable(f"{path}, line {number}: it", line)
    return _CODE_FENCE.sub("", text)


@contextmanager
def replacing(path: Path, *, dry_run: bool = False) -> Iterator[TextIO]:
    """Yield a temporary UTF-8 file that replaces `path` atomically when the block ends.

    With `dry_run` this is a dry run: it raises the same errors, but leaves `path` as it is.
    """
    try:
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder; name a file")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"cannot write {path}: permission denied")
        if path.exists() and not path.is_file():
            # A pipe or a device must not be replaced.
            with _open(Path(os.devnull) if dry_run else path, "w") as file:
                yield file
            return
        target = Path(os.path.realpath(path))
        if not target.parent.exists():
            raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")
        temporary = target.with_name(f".{secrets.token_hex(8)}.tmp")
        try:
            with _open(temporary, "x") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
            if not dry_run:
                temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {cause(error)}") from error


def _open(path: Path, mode: str) -> TextIO:
    return cast(TextIO, path.open(mode, encoding="utf-8", errors="replace", newline=""))


def check_writable(path: Path) -> None:
    """Raise now the InputError that writing would raise after a long run. Change no file."""
    with replacing(path, dry_run=True):
        pass
