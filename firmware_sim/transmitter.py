"""The transmit buffer and the line behind it: overflow, baud rate, bursts and stalls."""

import math
from argparse import Namespace
from collections import deque
from itertools import islice

from firmware_sim.books import Books
from firmware_sim.links import Link

_BITS_PER_BYTE = 10
# At a baud rate, a line trickles out in pieces as it does from a UART's FIFO.
_PIECE_BYTES = 8
_PIECES_PER_WRITE = 256


class Transmitter:
    """Times are those of the sample clock, so a late simulator causes no false overflow."""

    def __init__(self, options: Namespace, link: Link, books: Books) -> None:
        self._link = link
        self._books = books
        self.capacity_bytes: int = options.tx_buffer
        self.queued_bytes = 0
        self.blocked = False
        self._byte_s = _BITS_PER_BYTE / options.baud if options.baud else 0.0
        self._burst_s = options.burst_ms / 1000
        self._line_free_s = 0.0
        # When each piece may leave, its bytes, whether it completes an intact sample, and whether
        # it begins what was enqueued.
        self._pieces: deque[tuple[float, bytes, bool, bool]] = deque()

    def has_room(self, size_bytes: int) -> bool:
        return not self._pieces or self.queued_bytes + size_bytes <= self.capacity_bytes

    def stall(self, until_s: float) -> None:
        self._line_free_s = max(self._line_free_s, until_s)

    def enqueue(self, data: bytes, at_s: float, intact_sample: bool = False) -> None:
        self.queued_bytes += len(data)
        if not self._byte_s and not self._burst_s and at_s >= self._line_free_s and data:
            self._pieces.append((at_s, data, intact_sample, True))
            return
        if at_s > self._line_free_s:
            self._line_free_s = at_s
        begins = True
        if self._byte_s and not self._link.datagrams:
            while len(data) > _PIECE_BYTES:
                self._schedule(data[:_PIECE_BYTES], False, begins)
                data, begins = data[_PIECE_BYTES:], False
        if data:
            self._schedule(data, intact_sample, begins)

    def overtake(self, data: bytes, at_s: float) -> bool:
        """Send ahead of what is held back, but inside no record. Say whether anything was."""
        place = len(self._pieces)
        for index, (ready_s, _, _, begins) in enumerate(self._pieces):
            if begins and ready_s > at_s:
                place = index
                break
        self.queued_bytes += len(data)
        self._pieces.insert(place, (at_s, data, False, True))
        return place < len(self._pieces) - 1

    def _schedule(self, piece: bytes, completes_sample: bool, begins: bool) -> None:
        ready_s = self._line_free_s = self._line_free_s + len(piece) * self._byte_s
        if self._burst_s:
            ready_s = math.ceil(ready_s / self._burst_s) * self._burst_s
        self._pieces.append((ready_s, piece, completes_sample, begins))

    def flush(self, now_s: float) -> float:
        """Write what is ready. Return when more will be: never, if the link is `blocked`."""
        self.blocked = False
        limit = 1 if self._link.datagrams else _PIECES_PER_WRITE
        while self._pieces:
            first_ready_s, _, _, _ = self._pieces[0]
            if first_ready_s > now_s:
                return first_ready_s
            ready = bytearray()
            for ready_s, piece, _, _ in islice(self._pieces, limit):
                if ready_s > now_s:
                    break
                ready += piece
            data = bytes(ready)
            written = self._link.write(data)
            self._retire(written)
            if written < len(data):
                self.blocked = True
                break
        return math.inf

    def _retire(self, written: int) -> None:
        self.queued_bytes -= written
        while written:
            ready_s, piece, completes_sample, _ = self._pieces.popleft()
            if written < len(piece):
                self._pieces.appendleft((ready_s, piece[written:], completes_sample, False))
                return
            written -= len(piece)
            self._books.delivered += completes_sample

    def discard(self) -> int:
        """Empty the buffer, and return how many intact samples were in it."""
        samples = sum(completes_sample for _, _, completes_sample, _ in self._pieces)
        self._pieces.clear()
        self.queued_bytes = 0
        self._line_free_s = 0.0
        return samples
