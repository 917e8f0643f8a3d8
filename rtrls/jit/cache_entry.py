"""One file of the compile cache: a checksum, then the bytes that it covers.

Machine code is run as it is found, so a damaged file must never get that far. The checksum also
covers the key, which makes a stale entry, or another kernel's, as unreadable as a damaged one.
"""

import contextlib
import hashlib
import os
from pathlib import Path

_CHECKSUM_BYTES = hashlib.sha256().digest_size
# Windows allows a path 260 characters, and the Store's Python uses about 190 on the folder.
_NAME_DIGITS = 16


class CacheEntry:
    """`identity` chooses the file, and `version` is what its content must have been made from."""

    def __init__(self, folder: Path, identity: str, version: str) -> None:
        name = hashlib.sha256(identity.encode()).hexdigest()[:_NAME_DIGITS]
        self.path = folder / f"{name}.kernel"
        self._key = f"{identity}\0{version}\0".encode()

    def read(self) -> bytes | None:
        """What was written under this identity and version, if it is all still there."""
        try:
            stored = self.path.read_bytes()
        except OSError:
            return None
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        return content if checksum == self._checksum(content) else None

    def write(self, content: bytes) -> None:
        """Replace the file in one step, so that other processes see the old one or the new."""
        draft = self.path.with_suffix(f".{os.urandom(4).hex()}.tmp")
        try:
            draft.write_bytes(self._checksum(content) + content)
            draft.replace(self.path)
        except OSError:
            # Another process may have been first: it then clears this draft, and on Windows its
            # readers keep the file from being replaced.
            if self.read() is None:
                raise
        finally:
            self._clear_drafts()

    def _clear_drafts(self) -> None:
        """Also those of writers that were killed."""
        for draft in self.path.parent.glob(f"{self.path.stem}.*.tmp"):
            with contextlib.suppress(OSError):
                draft.unlink()

    def _checksum(self, content: bytes) -> bytes:
        digest = hashlib.sha256(self._key)
        digest.update(content)
        return digest.digest()
