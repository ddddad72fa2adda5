"""`symalloc solve` and `symalloc verify`."""

from typing import IO, Any

import click

from symalloc.cli.options import FormulaCommand, json_option, output_option, problem_options, read_problem
from symalloc.cli.output import check_output, showing_progress, write_output
from symalloc.errors import InputError, SymallocError

MAX_DESCRIBED = 4
MAX_FILE_BYTES = 1 << 31


@click.command(cls=FormulaCommand)
@problem_options
@click.option(
    "--method", type=click.Choice(["auto", "theorem1"]), default="auto", help="theorem1 shows the paper's steps."
)
@json_option
@output_option
def solve(method: str, as_json: bool, output: str | None, **options: Any) -> None:
    """Find the optimal allocation, to any precision.

    UTILITY is a formula in k, κ or kappa, or a name from the catalog. Give one for all items, or one each.
    """
    check_output(output, options["items"])
    from symalloc.formats.table import Table, digits_of
    from symalloc.results.solve import solve

    with showing_progress():
        best = solve(**read_problem(options), digits=options["digits"], method=method)
        document = best.to_json() if as_json or output else None
        parts = [document] if as_json else [*_descriptions(best), str(best)]
    if best.steps and not as_json:
        shown = min(best.digits, 12)
        rows = (
            {
                "k": k,
                "λ": digits_of(level, shown),
                "p_(k+1) f(0)": None if bar is None else digits_of(bar, shown),
                "next enters": enters,
            }
            for k, level, bar, enters in best.steps
        )
        parts.append(Table(rows).to_text())
    click.echo("\n\n".join(map(str, parts)))
    write_output(output, output and best.to_table(), document)


def _descriptions(best: Any) -> list[str]:
    from symalloc.certify.concave.certificate import ON_THRESHOLD
    from symalloc.formats.notation import text
    from symalloc.studies.analysis import analyze

    problem, found = best._problem, []
    utilities = list(dict.fromkeys(item.utility for item in problem.items))
    for utility in utilities[:MAX_DESCRIBED]:
        values = {item.values for item in problem.items if item.utility == utility}
        analysis = analyze(
            utility, params=dict(zip(utility.parameters, values.pop(), strict=True)) if len(values) == 1 else None
        )
        drops = analysis.drops._summary if analysis.drops.holds is None else "yes" if analysis.drops.holds else "no"
        lines = [(title, str(words)) for title, words in analysis._formulas()]
        found.append([*lines, ("Drops", f"{drops}: f(0⁺) = {text(analysis.utility.marginal_at_zero)}")])
    verdict = "proved on each item's range" if best.caveat in (None, ON_THRESHOLD) else "undecided"
    found[-1] += [(claim, verdict) for claim in ("Increasing", "Concave")[problem.budget is None :]]
    return ["\n".join(f"{title + ':':12}{words}" for title, words in lines) for lines in found]


@click.command()
@click.argument("file", type=click.File("rb"))
def verify(file: IO[bytes]) -> None:
    """Prove a saved result afresh, or say what fails.

    FILE is from `solve --json` or `--output result.json`; - reads stdin. The exit status is 0 only if it is proved.
    """
    from symalloc.results.allocation import Allocation
    from symalloc.results.verify import verify

    if len(content := file.read(MAX_FILE_BYTES + 1)) > MAX_FILE_BYTES:
        raise InputError("The file is larger than 2 GiB, the limit for a saved result.")
    with showing_progress():
        verdict = verify(Allocation.from_json(content))
    if not verdict.holds:
        raise SymallocError(f"{'Not verified' if verdict.holds is None else 'The result is wrong'}. {verdict.reason}")
    click.echo(f"Verified. {verdict.reason}")
