"""Bytes to text: which encoding a file has, and decoding that never fails."""

import codecs
from collections.abc import Sequence

_MARKS = (  # UTF-32-LE's mark begins with UTF-16-LE's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
# For each wide encoding: its unit in bytes, and the byte of the unit that an ASCII character fills.
_WIDE = {"utf-32-le": (4, 0), "utf-32-be": (4, 3), "utf-16-le": (2, 0), "utf-16-be": (2, 1)}
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gb18030", "cp949", "cp950", "euc_jp", "koi8_r", "cp850", "cp866", "mac_roman"),
)
_STRAY_BYTES = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(0x80, 0x100)}


class Decoder:
    """Decodes a file block by block.

    Without other evidence the text is UTF-8, and each byte that is not valid there is taken as
    Windows-1252. So a legacy character or line noise does no harm, however late it comes.
    """

    def __init__(self, first_block: bytes, declared: str | None, wanted: Sequence[str]) -> None:
        known = _marked(first_block, declared) or declared or _wide(first_block)
        known = known or _code_page_spelling(first_block, wanted)
        self._encoding = known or "utf-8"
        self._lenient = not known
        self._decoder = codecs.getincrementaldecoder(self._encoding)(
            "surrogateescape" if self._lenient else "replace"
        )
        self.guessed = self._lenient and not _is_utf8(first_block)

    @property
    def name(self) -> str:
        return "Windows-1252 (assumed)" if self.guessed else self._encoding.upper()

    def decode(self, block: bytes, final: bool = False) -> str:
        text = self._decoder.decode(block, final)
        return text.translate(_STRAY_BYTES) if self._lenient and not text.isascii() else text


def _marked(block: bytes, declared: str | None) -> str | None:
    if declared and codecs.lookup(declared).name not in ("utf-16", "utf-32"):
        return None
    marked = next((name for mark, name in _MARKS if block.startswith(mark)), None)
    if declared and not marked:  # Python's codec would insist on a mark
        return _wide(block) or f"{codecs.lookup(declared).name}-le"
    return marked


def _wide(block: bytes) -> str | None:
    """A table is mostly ASCII, so in a wide encoding one byte of each unit holds nearly all."""
    for name, (unit, filled) in _WIDE.items():
        used = [len(block[at::unit].replace(b"\0", b"")) for at in range(unit)]
        if used[filled] > max(1, 0.75 * sum(used)):
            return name
    return None


def _code_page_spelling(block: bytes, wanted: Sequence[str]) -> str | None:
    """The legacy code page in which the file holds the names that the user asked for."""
    names = [name.casefold() for name in wanted if not name.isascii()]
    if not names or _is_utf8(block):
        return None
    for page in _CODE_PAGES:
        text = block.decode(page, "replace").casefold()
        if all(name in text for name in names):
            return page
    return None


def _is_utf8(block: bytes) -> bool:
    try:
        codecs.getincrementaldecoder("utf-8")().decode(block)
    except UnicodeDecodeError:
        return False
    return True
