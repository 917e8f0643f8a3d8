"""Numbers and names as C. All source is written with the prefix `rig_`, and renamed at the end."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from importlib import resources

import numpy as np

from rtrls.errors import InputError

DEFAULT_NAME = "rig"
_LONGEST_TEXT = 60
_KEYWORDS = """alignas alignof and and_eq asm auto bitand bitor bool break case catch char class
co_await co_return co_yield compl concept const const_cast consteval constexpr constinit continue
decltype default delete do double dynamic_cast else enum explicit export extern false float for
friend goto if inline int long mutable namespace new noexcept not not_eq nullptr operator or or_eq
private protected public register reinterpret_cast requires restrict return short signed sizeof
static static_assert static_cast struct switch template this thread_local throw true try typedef
typeid typename typeof union unsigned using virtual void volatile wchar_t while xor xor_eq"""
# With `_t`, these are types of C, C++ or POSIX.
_TYPES = re.compile(
    r"u?int(_least|_fast)?(\d+|max|ptr|_farptr)|u_int\d+|char\d+|pthread\w*|w(char|int|ctype|ctrans)"
    r"|s?size|ptrdiff|max_align|l{0,2}div|time|timer|clock|clockid|fpos|mbstate|sig_atomic|sigset"
    r"|fenv|locale|errno|error|[pug]?id|key|mode|dev|ino|l?off|nlink|blk(cnt|size)|s?useconds"
    r"|[cd]addr|quad|stack|mtx|cnd|thrd|tss"
)


def checked_name(name: str) -> str:
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9])*", name)):
        raise InputError(
            f"The name {name!r} cannot start a C name; use letters, digits and single underscores "
            "between them, starting with a letter."
        )
    if name in _KEYWORDS.split() or _TYPES.fullmatch(name):
        raise InputError(
            f"C or C++ already uses {name} or {name}_t; choose another name, such as my_{name}."
        )
    return name


def renamed(source: str, name: str) -> str:
    return re.sub(r"\brig_", f"{name}_", source)


def quoted(text: str) -> str:
    """Text for a comment. It cannot end or nest one, join lines, or form a trigraph."""
    shown = "".join(each if each.isprintable() else " " for each in text[:_LONGEST_TEXT])
    apart = re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)|\\", r"\g<0> ", shown)
    return f'"{apart}{"..." * (len(text) > _LONGEST_TEXT)}"'


def fixed_source(part: str) -> str:
    return (resources.files("rtrls.export") / "c" / f"{part}.h").read_text("utf-8")


def define(name: str, value: str | int, remark: str = "") -> str:
    return f"#define rig_{name} {value:{'' if isinstance(value, str) else 'd'}}" + (
        f" /* {remark} */\n" if remark else "\n"
    )


@dataclass(frozen=True)
class Numbers:
    """Spells real numbers in one precision."""

    is_double: bool

    def literal(self, value: float) -> str:
        value = float(value)
        if math.isnan(value):
            raise ValueError("NaN")
        if math.isinf(value):
            return "rig_INFINITY" if value > 0 else "-rig_INFINITY"
        if self.is_double:
            return repr(value)
        if abs(value) > float(np.finfo(np.float32).max):
            raise InputError(
                f"The state holds {value:.3g}, which is too large for float32; "
                "give --double, or work in other units."
            )
        return str(np.float32(value)) + "f"

    def define(self, name: str, value: float, remark: str = "") -> str:
        literal = self.literal(value)
        return define(name, f"({literal})" if literal[0] == "-" else literal, remark)

    def table(self, name: str, values: Iterable[float]) -> str:
        literals = [self.literal(value) for value in values]
        lines = [", ".join(literals[at : at + 4]) for at in range(0, len(literals), 4)]
        body = lines[0] if len(lines) == 1 else "\n  " + ",\n  ".join(lines) + "\n"
        return f"static const rig_real rig_{name}[{len(literals)}] = {{{body}}};\n"

    def by_precision(self, thresholds: dict[str, tuple[float, float, str]]) -> str:
        """Each has a value for float32, one for float64, and a remark."""
        rows = thresholds.items()
        single = "".join(self.define(name, value, remark) for name, (value, _, remark) in rows)
        if not self.is_double:
            return single
        double = "".join(self.define(name, value) for name, (_, value, _) in rows)
        is_short = "defined(__SIZEOF_DOUBLE__) && __SIZEOF_DOUBLE__ < 8 /* as on an AVR */"
        return f"#if {is_short}\n{single}#else\n{double}#endif\n"
