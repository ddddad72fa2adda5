"""The hunt's command. It exits with status 1 after a wrong answer, a raw exception or a guard's warning."""

import argparse
import os
import signal
import sys
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmarks.hunt.runner import CPU_SECONDS, FAILURES, Outcome, all_trials, run_case, schedule

INTERRUPTED = 130
"""The exit status of a run that was stopped before it had found a fault."""


def _run(seed, limit, turn):
    name, index = turn
    return run_case(all_trials()[name], seed, index, limit)


def _results(options):
    turns = schedule(options.only or list(all_trials()), options.start, options.cases)
    run = partial(_run, options.seed, options.limit)
    if options.jobs == 1:
        yield from map(run, turns)
    else:
        pool = ProcessPoolExecutor(options.jobs)
        try:
            yield from pool.map(run, turns, chunksize=10)
        finally:
            pool.shutdown(cancel_futures=True)


def _print_tally(counts, seconds):
    width = max(map(len, counts), default=0) + 2
    print("\n" + "trial".ljust(width) + "  ".join(outcome.value for outcome in Outcome) + "  CPU s/case")
    for name, count in counts.items():
        cells = "  ".join(str(count[outcome]).rjust(len(outcome.value)) for outcome in Outcome)
        print(f"{name.ljust(width)}{cells}  {seconds[name] / count.total():10.3f}")


def main(words=None):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.hunt", description=__doc__)
    parser.add_argument("--cases", type=int, default=200, help="how many cases to run")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--start", type=int, default=0, help="the number of the first case")
    parser.add_argument("--only", action="append", choices=all_trials(), help="a trial to run; may be repeated")
    parser.add_argument("--jobs", type=int, default=1, help="how many processes to use")
    parser.add_argument("--limit", type=float, default=CPU_SECONDS, help="CPU seconds after which a case is too slow")
    parser.add_argument("--verbose", action="store_true", help="also print the cases that were refused or undecided")
    options = parser.parse_args(words)

    counts, seconds, status = defaultdict(Counter), Counter(), 0
    try:
        for result in _results(options):
            for row in (result.trial, "all"):
                counts[row][result.outcome] += 1
                seconds[row] += result.seconds
            if result.outcome is not Outcome.AGREED and (options.verbose or result.outcome is not Outcome.UNDECIDED):
                print(result, flush=True)
    except KeyboardInterrupt:
        status = INTERRUPTED
        print(f"\nInterrupted. To go on, give --start {options.start + counts['all'].total()}.")
    total = counts.pop("all", Counter())
    if total:
        _print_tally(dict(sorted(counts.items())) | {"all": total}, seconds)
    return 1 if any(total[outcome] for outcome in FAILURES) else status


if __name__ == "__main__":
    if "PYTHONHASHSEED" not in os.environ:  # the order of SymPy's sets follows the hashes of strings
        os.execve(sys.executable, sys.orig_argv, os.environ | {"PYTHONHASHSEED": "0"})
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.exit(main())
