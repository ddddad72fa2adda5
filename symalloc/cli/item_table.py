"""The table of items that `symalloc analyze` prints.

In a concave problem an inequality says why each item is dropped. No inequality decides that for other shapes or for
whole units, so the table then has only what the optimum gives each item.
"""

from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from symalloc.formats.table import Table


def item_table(arguments: dict[str, Any], digits: int) -> "Table":
    """`arguments` are those of `solve`."""
    from symalloc.formats.table import Table
    from symalloc.results.solve import solve
    from symalloc.studies.thresholds import threshold_table

    if arguments["method"] == "auto" and not arguments.keys() & {"step", "target"}:
        return threshold_table(**{name: value for name, value in arguments.items() if name != "method"}, digits=digits)
    if all(arguments.get(goal) is None for goal in ("budget", "price", "target")):
        raise click.UsageError("With --method global or steps, give --budget, --price or --target.")
    rows = solve(**arguments, digits=digits).to_table()
    return Table({name: row[name] for name in ("item", "p", "kappa", "dropped")} for row in rows)
