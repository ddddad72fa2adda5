"""Writing a file so that a failure leaves the old one whole."""

import os
import uuid
from pathlib import Path

from symalloc.errors import InputError


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write a draft beside the file, and then rename it. A link is followed, and an old file's permissions stay."""
    target = Path(path).resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            if not target.is_file():
                raise InputError(f"Cannot write {path}: it is not a regular file. Choose another name.")
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Choose a folder that exists and is writable."
        ) from None
    finally:
        if draft.exists():
            draft.unlink()
