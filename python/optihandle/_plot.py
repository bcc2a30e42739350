"""Pictures of a solve's convergence and of a model's structure."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ._arrays import Indices
from ._display import shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ._handle import Handle
    from ._result import Result

_BLUE, _ORANGE, _GREEN, _GREY = "#0072b2", "#d55e00", "#009e73", "#8a8a8a"
_CELLS = 200
"""A larger matrix is drawn in this many cells a side, each marked if it holds an entry."""
_MOST_NAMES = 30
# Names come from files, so neither mathtext nor TeX may read them.
_PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def _figure(width: float, height: float) -> Figure:
    """A figure that `pyplot.show` knows of, except off the main thread, where windows cannot be made."""
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise ImportError("plots need Matplotlib: pip install 'optihandle[plot]'") from error
    if threading.current_thread() is not threading.main_thread():
        return Figure(figsize=(width, height), layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def _note(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, ha="center", va="center", color=_GREY, transform=axes.transAxes)
    axes.set_axis_off()


def plot_result(result: Result) -> Figure:
    """The objective, and the solver's measures of error, at each iteration."""
    figure = _figure(7.0, 5.5)
    status = str(result.status).replace("_", " ")
    figure.suptitle(
        f"{status}: objective {result.objective:.8g} after {result.iterations} iterations ({result.method})"
    )
    if not result.history:
        _note(figure.subplots(), "The solve ended before its first iteration.")
        return figure

    from matplotlib.ticker import MaxNLocator

    top, bottom = figure.subplots(2, sharex=True, height_ratios=[1, 2])
    columns = dict(zip(result.history[0]._fields, np.array(result.history).T, strict=True))
    steps, marker = columns["iteration"], "." if len(result.history) <= 60 else ""
    top.plot(steps, columns["objective"], color="black", marker=marker)
    top.set_ylabel("objective")
    styles = {"optimality": _BLUE, "feasibility": _ORANGE, "complementarity": _GREEN, "penalty": _GREY}
    for name, colour in styles.items():
        shown = np.where((columns[name] > 0) & np.isfinite(columns[name]), columns[name], np.nan)
        label = "penalty or barrier" if name == "penalty" else name
        label += " (zero)" if not columns[name].any() else ""
        bottom.plot(
            steps, shown, "--" if name == "penalty" else "-", color=colour, marker=marker, label=label
        )
        if np.isfinite(shown).any():
            bottom.set_yscale("log")
    bottom.set(xlabel="iteration", ylabel="the solver's measures")
    bottom.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize="small")
    figure.align_ylabels()
    for axes in top, bottom:
        axes.grid(alpha=0.3)
    return figure


@dataclass
class _Panel:
    """A pattern in layers of (rows, columns), of which later ones cover earlier ones."""

    title: str
    shape: tuple[int, int]
    layers: list[tuple[Indices, Indices]]
    row_names: Sequence[str] = ()
    column_names: Sequence[str] = ()
    block_ends: Sequence[int] = ()


def _mirrored(rows: Indices, columns: Indices) -> tuple[Indices, Indices]:
    return np.concatenate([rows, columns]), np.concatenate([columns, rows])


def _panels(handle: Handle) -> list[_Panel]:
    arrays, variables, nvar, panels = handle._core.export(), handle.variable_names, handle.nvar, []
    if "h" in arrays:
        _, rows, columns = arrays["h"]
        title = f"Hessian H\n{nvar:,} × {nvar:,}, {len(rows) + (rows != columns).sum():,} nonzeros"
        panels.append(_Panel(title, (nvar, nvar), [_mirrored(rows, columns)], variables, variables))
    if "b" in arrays:
        _, rows, columns = arrays["b"]
        title = f"Linear constraints B\n{handle.nrows:,} × {nvar:,}, {len(rows):,} nonzeros"
        panels.append(_Panel(title, (handle.nrows, nvar), [(rows, columns)], handle.row_names, variables))
    if blocks := arrays["blocks"]:
        starts = np.cumsum([0] + [block["order"] for block in blocks]).tolist()
        layers = []
        for part in "linear", "bilinear":
            shifted = [
                np.array(block[part][-2:]) + start for block, start in zip(blocks, starts, strict=False)
            ]
            layers.append(_mirrored(*np.concatenate(shifted, axis=1)))
        title = f"Matrix inequalities\n{len(blocks):,} of total order {starts[-1]:,}"
        title += ", bilinear in orange" if len(layers[1][0]) else ""
        panels.append(_Panel(title, (starts[-1], starts[-1]), layers, block_ends=starts[1:]))
    return panels


def _draw(axes: Axes, panel: _Panel) -> None:
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Rectangle
    from matplotlib.ticker import MaxNLocator

    height, width = panel.shape
    cells = np.zeros((min(height, _CELLS), min(width, _CELLS)))
    for colour, (rows, columns) in enumerate(panel.layers, 1):
        cells[rows * len(cells) // height, columns * cells.shape[1] // width] = colour
    extent, colours = (-0.5, width - 0.5, height - 0.5, -0.5), ListedColormap(["white", _BLUE, _ORANGE])
    axes.imshow(cells, colours, vmin=0, vmax=2, extent=extent, aspect="auto", interpolation="nearest")
    axes.set_box_aspect(float(np.clip(height / width, 0.25, 2)))
    if max(height, width) <= _MOST_NAMES:
        axes.hlines(np.arange(0.5, height - 1), *extent[:2], color="white", linewidth=1, zorder=0.5)
        axes.vlines(np.arange(0.5, width - 1), *extent[2:], color="white", linewidth=1, zorder=0.5)
    axes.set_title(panel.title, fontsize="medium")
    if len(panel.block_ends) <= _CELLS // 4:
        for start, end in zip([0, *panel.block_ends], panel.block_ends, strict=False):
            axes.add_patch(Rectangle((start - 0.5,) * 2, end - start, end - start, fill=False, color=_GREY))
    for axis, names, rotation in (axes.xaxis, panel.column_names, 90), (axes.yaxis, panel.row_names, 0):
        if 0 < len(names) <= _MOST_NAMES:
            labels = [shortened(name, 16) for name in names]
            axis.set_ticks(range(len(names)), labels, rotation=rotation, fontsize="x-small", **_PLAIN)
        else:
            axis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))


def plot_handle(handle: Handle) -> Figure:
    """Where H, B and the matrix inequalities have entries."""
    panels = _panels(handle)
    figure = _figure(0.8 + 4.2 * max(len(panels), 1), 5.8)
    if handle.name:
        figure.suptitle(shortened(handle.name, 48), **_PLAIN)
    if not panels:
        _note(figure.subplots(), "The model has no H, B or matrix inequality.")
    for number, panel in enumerate(panels, 1):
        _draw(figure.add_subplot(1, len(panels), number), panel)
    return figure
