"""The library's messages name Python's keywords. A user of the command needs the options that stand for them."""

import re

_REWORDINGS = (
    (r"""\b(method|spend)=["'](\w+)["']""", r"--\1 \2"),
    (r"\bgive solve a step=", "give --step"),
    (r"\b(step|target|variables)=(?=[\s,.]|$)", r"--\1"),
    (r"\bmax_nodes\b", "--max-nodes"),
    (r"\band `gap`", "and the gap"),
)


def with_options(message: str) -> str:
    for keyword, option in _REWORDINGS:
        message = re.sub(keyword, option, message)
    return message
