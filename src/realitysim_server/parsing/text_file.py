"""Text files, however they were saved; and writing one without ever leaving half of it."""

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
# UTF-32 comes first, as its mark begins with that of UTF-16.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
# Left over from copying an example out of a Markdown page.
_CODE_FENCE = re.compile(r"^```\w*$", re.MULTILINE)
_NOT_UTF8 = re.compile("[\udc80-\udcff]+")
_WORD_START = re.compile(r"[\u0370-\u07ff](?<![^\x00-\x7f].)")
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""")
# A noncharacter: unlike U+FFFD, no text has it of its own.
_UNREADABLE = "\ufdd0"
_WESTERN_SIGNS = re.compile("[°µ²³½×±§©®™€£·…«»„“”\u2018\u2019–—ºª¡¿\u00b4]?")
_WESTERN_LETTERS = re.compile("[À-ÖØ-ÞŒŠŽ]{1,2}|[À-ÖØ-ÞŒŠŽ]?[ß-öø-ÿœšž]{1,2}")
_SPREADSHEETS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def cause(error: Exception) -> str:
    """What the system says went wrong, without the path."""
    return (getattr(error, "strerror", None) or str(error)).lower()


@contextmanager
def naming(place: object) -> Iterator[None]:
    """Put a file, line or flag before the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error


def decode_text(data: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32. Bytes that are none of these are taken as Windows-1252."""
    return _NOT_UTF8.sub(_as_windows_1252, _decode_unicode(data))


def _decode_unicode(data: bytes) -> str:
    for marks, encoding in _MARKS:
        if data.startswith(marks):
            return data.decode(encoding, errors="replace")
    head = data[:400]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(head) / 3:
            return data.decode(encoding, errors="replace")
    # Other bytes are kept, so that one line added in an old editor does not garble the others.
    return data.decode(errors="surrogateescape")


def _as_windows_1252(found: re.Match[str]) -> str:
    return found[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")


def _if_western(found: re.Match[str]) -> str:
    """Western text has an accent or two within a word; other code pages fill whole words."""
    text, (start, end) = _as_windows_1252(found), found.span()
    before, after = found.string[start - 1 : start], found.string[end : end + 1]
    core = text.strip("\xa0«»„“”")
    is_in_word = any(side.isascii() and side.isalpha() for side in (before, after))
    is_word = before + text + after in (" à ", " è ", " é ", " å ")
    has_odd_capital = len(core) > 1 and core[0].isupper() and before.islower()
    is_accent = _WESTERN_LETTERS.fullmatch(core) and is_in_word and not has_odd_capital
    return text if is_accent or is_word or _WESTERN_SIGNS.fullmatch(core) else _UNREADABLE


def _if_meant(found: re.Match[str]) -> str:
    """Some GBK characters are valid UTF-8 by chance, but of signs that start no word."""
    is_stray = unicodedata.category(found[0]) in ("Mn", "Cn") or "\u037a" <= found[0] <= "\u037d"
    return _UNREADABLE if is_stray else found[0]


def _decode_file(data: bytes) -> str:
    text = _decode_unicode(data)
    if _NOT_UTF8.search(text) and (declared := _DECLARED.match(data)):
        with suppress(LookupError, ValueError):
            return data.decode(declared[1].decode())
    return text if text.isascii() else _NOT_UTF8.sub(_if_western, _WORD_START.sub(_if_meant, text))


def readable(name: str, text: str) -> str:
    """`text`, unless `read_text` has marked a part of it as unreadable."""
    if _UNREADABLE in text:
        raise InputError(
            f"{name} holds text in an unknown code page, such as GBK, Shift-JIS or Windows-1251; "
            "save the file as UTF-8"
        )
    return text


def read_text(path: Path, *, mark_unreadable: bool = False) -> str:
    """The file's text, with plain spaces and line ends and no byte-order mark.

    Text in an unknown code page is refused, except in a `#` comment. With `mark_unreadable`
    it is only marked, and the caller passes the parts that it uses through `readable`.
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
    # Ctrl-Z ends the files that `copy` has joined on Windows.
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
def replacing(path: Path, *, rehearse: bool = False) -> Iterator[TextIO]:
    """A UTF-8 file that takes the place of `path` once complete, unless this is a rehearsal."""
    try:
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder; name a file")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"cannot write {path}: permission denied")
        if path.exists() and not path.is_file():
            # A pipe or a device must not be replaced.
            with _open(Path(os.devnull) if rehearse else path, "w") as file:
                yield file
            return
        target = Path(os.path.realpath(path))
        if not target.parent.exists():
            raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")
        draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
        try:
            with _open(draft, "x") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            if not rehearse:
                draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {cause(error)}") from error


def _open(path: Path, mode: str) -> TextIO:
    return cast(TextIO, path.open(mode, encoding="utf-8", errors="replace", newline=""))


def check_writable(path: Path) -> None:
    """Raise now the InputError that writing would raise after a long run. Changes nothing."""
    with replacing(path, rehearse=True):
        pass
