"""Chunks that can be read many times, in memory that does not grow with their number."""

import os
import pickle
import tempfile
from collections.abc import Iterable, Iterator
from typing import Generic, Self, TypeVar

Chunk = TypeVar("Chunk")

_BYTES_IN_MEMORY = 2**21


class Spool(Generic[Chunk]):
    """The file has no name and is this object's alone, so its pickles can be trusted."""

    def __init__(self, chunks: Iterable[Chunk] = ()) -> None:
        self._file = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115
        self._places: list[int] = []
        for chunk in chunks:
            self.append(chunk)

    def append(self, chunk: Chunk) -> None:
        place = self._file.seek(0, os.SEEK_END)
        pickle.dump(chunk, self._file, pickle.HIGHEST_PROTOCOL)
        self._places.append(place)

    def __iter__(self) -> Iterator[Chunk]:
        for place in self._places:
            self._file.seek(place)
            yield pickle.load(self._file)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._file.close()
