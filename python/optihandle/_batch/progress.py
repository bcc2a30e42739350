"""Progress bars."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

#: Work that ends sooner shows no bar unless one was asked for.
_DELAY_SECONDS = 1.0


@contextmanager
def progress_bar(total: int, wanted: bool | None) -> Iterator[Callable[[int], object] | None]:
    """Gives a function that is told how many problems are done, or None if there is to be no bar."""
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    if not (on_terminal if wanted is None else wanted):
        yield None
        return
    from tqdm import tqdm

    with tqdm(total=total, unit=" problems", delay=0 if wanted else _DELAY_SECONDS) as bar:
        yield lambda done: bar.update(done - bar.n)
        bar.update(total - bar.n)
