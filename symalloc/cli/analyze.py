"""`symalloc analyze`."""

import json
from typing import Any

import click

from symalloc.cli.options import FormulaCommand, json_option, output_option, problem_options, read_problem
from symalloc.cli.output import check_output, showing_progress, write_output
from symalloc.errors import InputError

FORMAT_VERSION = 1


@click.command(cls=FormulaCommand)
@problem_options
@click.option("--upto", metavar="K", help="Analyse 0 < κ ≤ K.  [default: the budget, or else all κ]")
@click.option("--latex", is_flag=True, help="Print LaTeX.")
@json_option
@output_option
def analyze(upto: str | None, latex: bool, as_json: bool, output: str | None, **options: Any) -> None:
    """Prove or refute that a utility is increasing and concave, and that it drops items.

    With items, it gives the budget at which each enters; with a budget too, which are dropped and why.
    """
    check_output(output, options["items"])
    from symalloc.formats.table import plain_cell, saved
    from symalloc.model.problem import is_sequence
    from symalloc.model.utility import as_utility, find_parameter
    from symalloc.studies.analysis import analyze
    from symalloc.studies.thresholds import threshold_table

    with showing_progress():
        arguments = read_problem(options, needs_items=False)
        formulas = arguments["u"] if isinstance(arguments["u"], list) else [arguments["u"]]
        utilities = list(dict.fromkeys(map(as_utility, formulas)))
        # A cost below 1 lets a share exceed the budget, so with costs the budget bounds nothing.
        if upto is None and "costs" not in arguments and arguments["budget"] not in (None, "0"):
            upto = arguments["budget"]
        shared = {name: value for name, value in arguments["params"].items() if not is_sequence(value)}
        analyses = [
            analyze(
                u,
                upto,
                params={n: v for n, v in shared.items() if len(utilities) == 1 or find_parameter(n, u.parameters)},
            )
            for u in utilities
        ]
        document = {
            "format": "symalloc-analysis",
            "version": FORMAT_VERSION,
            "analyses": [a._to_dict() for a in analyses],
        }
        if not as_json:
            click.echo("\n\n".join(analysis.to_latex() if latex else str(analysis) for analysis in analyses))
        table = threshold_table(**arguments, digits=options["digits"]) if "p" in arguments else None
    document["items"] = table and [{key: plain_cell(cell) for key, cell in row.items()} for row in table]
    if as_json:
        click.echo(json.dumps(document))
    elif table:
        click.echo("\n" + (table.to_latex() if latex else table.to_text()))
    if output is not None and output.lower().endswith(".tex"):
        saved("\n\n".join(part.to_latex() for part in (*analyses, table) if part), output)
    elif output is not None and output.lower().endswith(".csv") and not table:
        raise InputError("A CSV file holds the table of items. Give -p or --items, or write .json or .tex.")
    else:
        write_output(output, table, json.dumps(document))
