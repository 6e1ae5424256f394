"""Tells whether two videos or bags are the same, without reading gigabytes."""

import hashlib
from collections.abc import Iterable, Sequence
from pathlib import Path

from realitysim_server.errors import InputError
from realitysim_server.parsing.text_file import cause
from realitysim_server.parsing.zip_path import open_stream

# Stores keep fingerprints, so these values must never change.
_BLOCKS, _BLOCK_BYTES = 64, 2**16


def sampled_fingerprint(files: Iterable[Path], camera: str, names: Sequence[str]) -> str:
    """Return a hash of the files' sizes, evenly spaced blocks of each, and the frames used."""
    digest = hashlib.sha256("\n".join((camera, *names, "")).encode(errors="replace"))
    for path in files:
        try:
            size = path.stat().st_size
            digest.update(size.to_bytes(8))
            last = max(size - _BLOCK_BYTES, 0)
            with open_stream(path) as file:
                for block in range(_BLOCKS):
                    file.seek(last * block // (_BLOCKS - 1))
                    digest.update(file.read(_BLOCK_BYTES))
        except OSError as error:
            raise InputError(f"cannot read {path}: {cause(error)}") from error
    return digest.hexdigest()
