"""Consumers of samples that may be slow, each on its own thread so that none delays another."""

import threading
from collections import deque
from collections.abc import Callable

from rtrls.files.samples import Samples, merged
from rtrls.runtime.termination import survive_broken_pipes

_MOST_WAITING_VALUES = 2**22


class Outlet:
    """When the consumer falls far behind, the oldest samples are dropped and counted in `missed`.

    With `merges` it gets all that is waiting in one batch, so that a fixed cost for each call,
    such as drawing a plot, does not leave it ever further behind.
    """

    def __init__(
        self,
        consume: Callable[[Samples], object],
        fail: Callable[[BaseException], None],
        *,
        merges: bool,
    ) -> None:
        self._consume, self._fail, self._merges = consume, fail, merges
        self._waiting: deque[Samples] = deque()
        self._waiting_values = 0
        self._changed = threading.Condition()
        self._is_closed = False
        self.missed = 0
        self.thread = threading.Thread(target=self._serve, name="rtrls-outlet", daemon=True)
        self.thread.start()

    def offer(self, samples: Samples) -> None:
        with self._changed:
            self._waiting.append(samples)
            self._waiting_values += _size(samples)
            while self._waiting_values > _MOST_WAITING_VALUES and len(self._waiting) > 1:
                self.missed += len(self._next())
            self._changed.notify()

    def close(self) -> None:
        """The thread ends once it has passed on what is waiting."""
        with self._changed:
            self._is_closed = True
            self._changed.notify()

    def abandon(self) -> None:
        with self._changed:
            while self._waiting:
                self.missed += len(self._next())

    def _next(self) -> Samples:
        self._waiting_values -= _size(self._waiting[0])
        return self._waiting.popleft()

    def _serve(self) -> None:
        survive_broken_pipes()
        try:
            while True:
                with self._changed:
                    self._changed.wait_for(lambda: self._waiting or self._is_closed)
                    if not self._waiting:
                        return
                    batches = [
                        self._next() for _ in range(len(self._waiting) if self._merges else 1)
                    ]
                self._consume(merged(batches))
        except BaseException as error:
            self._fail(error)


def _size(samples: Samples) -> int:
    # The constant stands for the other columns, and for the arrays' own overhead.
    return samples.values.size + samples.theta.size + 16 * len(samples) + 512
