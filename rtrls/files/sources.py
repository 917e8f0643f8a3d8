"""Any saved samples, behind one interface."""

from collections.abc import Iterator, Sequence
from typing import Protocol

from rtrls.signals.batch import Fields
from rtrls.wire.channels import Channels


class Source(Protocol):
    """Read once, from start to end. Its counts and warnings are complete after that."""

    channels: Channels

    @property
    def size(self) -> int | None: ...
    @property
    def bytes_read(self) -> int: ...
    @property
    def detected(self) -> str: ...
    @property
    def malformed(self) -> int: ...
    @property
    def messages(self) -> int: ...
    @property
    def warnings(self) -> list[str]: ...

    def chunks(self, columns: Sequence[int], *, gathers_topics: bool = True) -> Iterator[Fields]:
        """A row counts if it is sound in `columns`. Other channels are NaN where they are not.

        Where each column has rows of its own, `gathers_topics` puts those of one round together.
        """

    def close(self) -> None: ...
