"""The count of nodes that bounds a search, and its progress bar."""

from typing import Any, Self

from symalloc.formats.bars import progress_bar
from symalloc.progress import advance, has_listener


class Effort:
    def __init__(self, max_nodes: int) -> None:
        self._left = max_nodes
        self.is_used_up = False
        self._bar = progress_bar(False if has_listener() else None, desc="Searching", total=max_nodes, unit=" nodes")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self._bar.close()

    def spend_node(self) -> bool:
        """False if none is left."""
        self.is_used_up = self._left <= 0
        self._left -= 1
        self._bar.update()
        advance("Searching")
        return not self.is_used_up
