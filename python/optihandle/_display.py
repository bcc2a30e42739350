"""Notebook displays. They set no colours, so that they suit light and dark themes."""

from __future__ import annotations

import html
from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING

from ._errors import ClosedError
from ._formats import printable

if TYPE_CHECKING:
    from ._handle import Handle
    from ._result import Result

_MOST_ROWS = 10


def shortened(name: str, length: int) -> str:
    """A name from a file, without control characters and cut to `length`."""
    name = printable(name)
    return name if len(name) <= length else name[: length - 1] + "…"


def _escaped(text: object) -> str:
    return html.escape(printable(str(text)))


def _table(caption: str, rows: Iterable[tuple[str, object]], align: str = "left") -> str:
    body = "".join(
        f'<tr><th style="text-align:left">{_escaped(name)}</th>'
        f'<td style="text-align:{align}">{_escaped(value)}</td></tr>'
        for name, value in rows
    )
    heading = (
        f'<caption style="caption-side:top;text-align:left;font-weight:bold">{_escaped(caption)}</caption>'
    )
    return f'<table style="margin:0">{heading}{body}</table>'


def _side_by_side(*tables: str) -> str:
    # The classes keep MathJax from typesetting what stands between two dollar signs in a name.
    style = "display:flex;flex-wrap:wrap;gap:2em;align-items:flex-start"
    return f'<div class="tex2jax_ignore mathjax_ignore" style="{style}">{"".join(tables)}</div>'


def result_html(result: Result) -> str:
    facts: list[tuple[str, object]] = [("objective", f"{result.objective:.10g}")]
    if result.status != "optimal":
        facts.append(("message", result.message))
    else:
        facts.append(("optimum", "global" if result.is_global else "local"))
    facts += [
        ("method", result.method),
        ("iterations", result.iterations),
        ("time", f"{result.seconds:.3g} s"),
    ]
    facts += [
        (name, f"{getattr(result.residuals, name):.1e}") for name in ("feasibility", "stationarity", "gap")
    ]

    x, names = result.x, result._names
    values = [
        (shortened(names[j], 40) if names else f"x[{j}]", f"{x[j]:.8g}")
        for j in range(min(len(x), _MOST_ROWS))
    ]
    if len(x) > _MOST_ROWS:
        values.append(("…", f"{len(x) - _MOST_ROWS:,} more"))
    return _side_by_side(_table(f"Result: {result.status}", facts), _table("Variables", values, "right"))


def handle_html(handle: Handle) -> str:
    try:
        summary, task = handle._core.summary(), handle.get_option("task")
        options = handle._core.given_options()
    except ClosedError:
        return _side_by_side(_table("Handle", [("phase", "closed")]))
    objective = f"{summary['objective']}, {task.replace('_', ' ')}" if summary["objective"] else "none"
    if summary["h_nonzeros"]:
        objective += f" ({summary['h_nonzeros']:,} nonzeros in H)"
    facts = [
        ("variables", f"{summary['nvar']:,}, {'with bounds' if summary['has_bounds'] else 'free'}"),
        ("objective", objective),
    ]
    if summary["nrows"]:
        facts.append(("linear constraints", f"{summary['nrows']:,} ({summary['b_nonzeros']:,} nonzeros)"))
    if summary["nonlinear_rows"]:
        facts.append(("nonlinear constraints", f"{summary['nonlinear_rows']:,}"))
    if summary["blocks"]:
        facts.append(("matrix inequalities", _blocks(summary["blocks"])))
    facts.append(("phase", summary["phase"]))
    tables = [_table(f"Handle {shortened(summary['name'], 60)}".strip(), facts)]
    return _side_by_side(*tables, _table("Options", options.items()) if options else "")


def _blocks(blocks: list[tuple[int, bool, bool]]) -> str:
    kinds = [
        f"{count:,} {'bilinear' if bilinear else 'diagonal' if diagonal else 'linear'} of order {order:,}"
        for (order, diagonal, bilinear), count in sorted(Counter(blocks).items(), reverse=True)
    ]
    return ", ".join(kinds[:4]) + (f", … ({len(blocks):,} in all)" if len(kinds) > 4 else "")
