"""python -m symalloc.checker FILE. The exit status is 0 if the result is proved, 1 if refuted, and 2 otherwise."""

import sys
from pathlib import Path

from .checking import check


def main(arguments: list[str]) -> int:
    if len(arguments) != 1 or arguments[0] in ("-h", "--help"):
        print("Usage: python -m symalloc.checker FILE\nProve a saved result; - reads the standard input.")
        return 0 if len(arguments) == 1 else 2
    try:
        content = sys.stdin.buffer.read() if arguments[0] == "-" else Path(arguments[0]).read_bytes()
    except OSError as error:
        print(f"Cannot read {arguments[0]}: {error.strerror}.", file=sys.stderr)
        return 2
    report = check(content)
    word, status = {True: ("Proved", 0), False: ("Refuted", 1), None: ("Undecided", 2)}[report.holds]
    sys.stdout.buffer.write(f"{word}. {report.reason}\n".encode())
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
