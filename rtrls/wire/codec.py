"""The wire layer's entry points. Each checks its settings and compiles only the format in use."""

import math
import pkgutil
from collections.abc import Sequence

from rtrls.errors import InputError
from rtrls.wire.base import Codec, Encoder
from rtrls.wire.commands import DEFAULT_TEMPLATE, new_text_encoder
from rtrls.wire.frames import new_frame_encoder
from rtrls.wire.replies import ReplyCodec, ReplyDecoder
from rtrls.wire.settings import FORMATS, WireSettings

__all__ = [
    "Codec",
    "Encoder",
    "ReplyDecoder",
    "WireSettings",
    "make_codec",
    "make_encoder",
    "make_reply_codec",
]


def make_codec(settings: WireSettings) -> Codec:
    """The decoder for an instrument that sends samples unasked."""
    return _compiled(pkgutil.resolve_name(f"rtrls.wire.{FORMATS[settings.format]}")(settings))


def make_reply_codec(
    settings: WireSettings, channels: int, requests: Sequence[bytes] = ()
) -> Codec:
    """The decoder for an instrument that answers each request with `channels` numbers."""
    return _compiled(ReplyCodec(settings, channels, requests))


def make_encoder(settings: WireSettings, low: float, high: float) -> Encoder:
    """An encoder whose commands stay within the limits, whatever it is given."""
    low, high = float(low), float(high)
    if not (math.isfinite(low) and math.isfinite(high) and low < high):
        raise InputError(
            f"The limits {low!r} and {high!r} are no range; give two finite numbers, lower first."
        )
    if settings.format == "frame":
        encoder = new_frame_encoder(low, high)
    else:
        template = settings.command_template
        encoder = new_text_encoder(DEFAULT_TEMPLATE if template is None else template, low, high)
    _ = encoder.encode.address
    return encoder


def _compiled(codec: Codec) -> Codec:
    _ = codec.decode.address
    return codec
