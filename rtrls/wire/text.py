"""The text format: discovery chooses a layout, and the decoder is set to it."""

import time
from collections import Counter
from collections.abc import Callable

import numpy as np

from rtrls.errors import InputError
from rtrls.wire.base import Codec, Flow
from rtrls.wire.channels import Asked, Channels
from rtrls.wire.fragments import is_cut
from rtrls.wire.inbox import MAX_CHANNELS
from rtrls.wire.layouts import Layout, LayoutSearch
from rtrls.wire.lines import LineReader, restart_lines
from rtrls.wire.rounds import find_round_start
from rtrls.wire.settings import WireSettings
from rtrls.wire.survey import Survey
from rtrls.wire.text_decoder import ANYTHING, NUMBER, NUMBER_OR_WORD, TextDecoder, decode_text
from rtrls.wire.tokenizer import NO_KEY, key_of_bytes, new_tokenizer, split_line


class TextCodec(Codec):
    """`clock_ns` times the calls of `discover`: a pause shows where a round of lines starts."""

    decoder: TextDecoder

    def __init__(
        self, settings: WireSettings, clock_ns: Callable[[], int] = time.monotonic_ns
    ) -> None:
        per_channel = ("label_keys", "unit_keys", "demands", "reported_in", "values")
        self.decode = decode_text
        self.decoder = TextDecoder(
            reader=LineReader(tokenizer=new_tokenizer(settings.delimiter, settings.decimal or ".")),
            **dict.fromkeys(per_channel, np.zeros(MAX_CHANNELS)),
        )
        self._settings = settings
        self._survey = Survey(self.decoder.reader.tokenizer, settings, clock_ns)
        _ = split_line.unchecked

    def discover(
        self, received: bytes, asked: Asked, *, whole_first_line: bool, flow: Flow
    ) -> Channels | None:
        final = flow > Flow.FLOWING
        wanted = [each if isinstance(each, str) else f"@{each}" for each in asked.columns]
        if whole_first_line:
            was_cut = is_cut(received, final=final)
            if was_cut is None:
                return None
            whole_first_line = not was_cut
        self._survey.update(bytes(received), whole_first_line)
        for lines, is_all in self._survey.looks():
            search = LayoutSearch(lines, wanted, self._settings)
            layout = search.settle(final and is_all)
            if layout and len(layout.cycle) > 1:
                cycle = layout.cycle
                start = find_round_start(
                    cycle, lines, self._survey, whole_first_line, final and is_all
                )
                turn = cycle.index(start) if start else 0
                layout = search.layout_of(cycle[turn:] + cycle[:turn], 0) if start else None
            if layout:
                self._configure(layout)
                self.restart(whole_first_line)
                self._survey.clear()
                return Channels(layout.names)
        self._survey.check_limits(agreeing_lines=1 if final else 2)
        return None

    def holds_a_fragment(self) -> bool:
        return self.decoder.reader.filled > 0

    def restart(self, whole_first_line: bool) -> None:
        decoder = self.decoder
        restart_lines(decoder.reader, whole_first_line)
        decoder.next_channel, decoder.is_round_open = 0, False
        decoder.is_loss_counted = not whole_first_line

    def _configure(self, layout: Layout) -> None:
        decoder, shape, slots = self.decoder, layout.cycle[0], layout.slots
        if len(slots) > MAX_CHANNELS:
            raise InputError(f"The samples have more than {MAX_CHANNELS} channels; send fewer.")
        decoder.channels = count = len(slots)
        decoder.is_labelled, decoder.is_teleplot = shape.is_labelled, shape.is_teleplot
        decoder.is_plain = all(slot == (NO_KEY, NO_KEY, True) for slot in slots)
        decoder.has_only_spaces = layout.first_line.has_only_spaces
        decoder.spans_lines = len(layout.cycle) > 1
        header = layout.header.text if layout.header else b""
        decoder.header_key, decoder.header_length = key_of_bytes(header), len(header)
        decoder.label_keys[:count] = [slot.label_key for slot in slots]
        decoder.unit_keys[:count] = [slot.unit_key for slot in slots]
        decoder.demands[:count] = _demands(layout)


def _demands(layout: Layout) -> list[int]:
    slots = layout.slots
    demands = [NUMBER_OR_WORD if slot.is_number else ANYTHING for slot in slots]
    always_sent = range(sum(len(shape.slots) for shape in layout.cycle))
    required = list(layout.wanted or (at for at in always_sent if slots[at].is_number))
    if layout.cycle[0].is_labelled:
        # Fields without a label of their own are told apart by order, so none may be absent.
        uses = Counter([NO_KEY, *(slot.label_key for slot in slots)])
        required += [at for at, slot in enumerate(slots) if uses[slot.label_key] > 1]
    for channel in required:
        demands[channel] = NUMBER
    return demands
