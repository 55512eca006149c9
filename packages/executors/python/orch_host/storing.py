"""Large values. Each is a pickle in a file that is named by its digest, and only a reference to it crosses."""

from __future__ import annotations

import contextlib
import hashlib
import os
import pickle
from concurrent.futures import ThreadPoolExecutor

from . import pickling, values
from .values import STORED, CannotCross, Lost

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, BinaryIO

#: The first that writes an array without copying it.
PROTOCOL = 5
DIGEST_LENGTH = 32
#: Hashing a piece of this size takes long enough to be done while it is written.
PARALLEL_BYTES = 1 << 22


class Digesting:
    """A file that hashes what it is given."""

    def __init__(self, file: BinaryIO | None) -> None:
        self.file = file
        self.hash = hashlib.sha256()
        self.size = 0

    def write(self, given: Any) -> None:
        data = given.raw() if isinstance(given, pickle.PickleBuffer) else memoryview(given)
        self.size += data.nbytes
        if self.file and data.nbytes >= PARALLEL_BYTES:
            with ThreadPoolExecutor(1) as pool:
                writing = pool.submit(self.file.write, data)
                self.hash.update(data)
                writing.result()
            return
        self.hash.update(data)
        if self.file:
            self.file.write(data)


def write(value: Any, file: BinaryIO | None) -> dict[str, Any]:
    output = Digesting(file)
    pickling.dump(value, output, PROTOCOL)
    return {STORED: output.hash.hexdigest()[:DIGEST_LENGTH], "type": type(value).__name__, "bytes": output.size}


def store(value: Any) -> dict[str, Any]:
    temporary = os.path.join(values.folder, f".{os.getpid()}.tmp")
    try:
        os.makedirs(values.folder, exist_ok=True)
        with open(temporary, "wb") as file:
            reference = write(value, file)
        os.replace(temporary, os.path.join(values.folder, reference[STORED]))
        return reference
    except OSError as error:
        raise CannotCross(f"cannot be written to {values.folder}: {error.strerror}") from None
    finally:
        with contextlib.suppress(OSError):
            os.remove(temporary)


def load(reference: dict[str, Any]) -> Any:
    path = os.path.join(values.folder, reference[STORED])
    if not os.path.isfile(path) or os.path.getsize(path) != reference["bytes"]:
        raise Lost(f"a stored {reference['type']} is missing or damaged: {path}")
    with open(path, "rb") as file:
        return pickle.load(file)


def is_unchanged(value: Any, reference: dict[str, Any]) -> bool:
    """It may say no for an equal value, whose pickle differs in what it shares."""
    return bool(write(value, None)[STORED] == reference[STORED])
