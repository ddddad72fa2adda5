"""Writing results, and showing that long work is alive."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from symalloc.errors import InputError
from symalloc.formats.bars import progress_bar
from symalloc.progress import reporting_to

_WRITERS = {".csv": "to_csv", ".json": "to_json", ".tex": "to_latex"}


def check_output(path: str | None, source: str | None = None) -> None:
    """Before the work, so that a slip of the pen does not cost the result."""
    if path is None:
        return
    if Path(path).suffix.lower() not in _WRITERS:
        raise InputError(f"Cannot tell the format of {path}. End its name in .csv, .json or .tex.")
    if not Path(path).resolve().parent.is_dir():
        raise InputError(f"Cannot write {path}: its folder does not exist.")
    if source is not None and Path(path).resolve() == Path(source).resolve():
        raise InputError(f"{path} is the item file, which would be lost. Choose another name for the output.")


def write_output(path: str | None, table: Any, document: str | None = None) -> None:
    """`document` is the JSON form, where that holds more than the table."""
    from symalloc.formats.table import saved

    if path is not None and Path(path).suffix.lower() == ".json" and document is not None:
        saved(document, path)
    elif path is not None:
        getattr(table, _WRITERS[Path(path).suffix.lower()])(path)


@contextmanager
def showing_progress() -> Iterator[None]:
    """In a terminal, after a second: the stage, the evaluations so far and the time."""
    finished = threading.Event()
    with progress_bar(None, desc="Proving", unit=" evaluations", miniters=0) as bar:

        def advance(stage: str) -> None:
            bar.set_description_str(stage, refresh=False)
            bar.update()

        def keep_time() -> None:
            while not finished.wait(0.5):
                bar.update(0)

        if bar.disable:
            yield
            return
        threading.Thread(target=keep_time, daemon=True).start()
        try:
            with reporting_to(advance):
                yield
        finally:
            finished.set()
