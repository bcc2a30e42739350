"""Plots and notebook displays."""

import io
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

import optihandle

pyplot = pytest.importorskip("matplotlib.pyplot")
pytestmark = pytest.mark.filterwarnings("error")

NAMES = ["<b>&x</b>", r"x$\nosuch{$"]


@pytest.fixture(autouse=True)
def figures_without_windows():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


@pytest.fixture
def named(tmp_path):
    path = tmp_path / "named.mps"
    columns = "".join(f" {name} cost 1 r$^$ 1\n" for name in NAMES)
    path.write_text(f"NAME <i>$_$\nROWS\n N cost\n G r$^$\nCOLUMNS\n{columns}RHS\n b r$^$ 1\nENDATA\n")
    return optihandle.read(path)


def drawn(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return figure


def cells(html):
    """The texts of a display, which must be well-formed."""
    root = ElementTree.fromstring(html)
    assert {element.tag for element in root.iter()} <= {"div", "table", "caption", "tr", "th", "td"}
    return list(root.itertext())


def test_convergence_plot_shows_the_history(named):
    result = named.solve(presolve=False)
    top, bottom = drawn(result.plot()).axes
    assert_array_equal(top.lines[0].get_ydata(), [record.objective for record in result.history])
    assert (len(bottom.lines), bottom.get_yscale()) == (4, "log")


def test_structure_plot_marks_the_entries():
    handle = optihandle.Handle(3)
    handle.set_quadratic_objective(([1.0], ([0], [2])))
    handle.set_linear_constraints([[0, 5, 0], [1, 0, 1]], 0, 1)
    handle.add_matrix_inequality([[1]], {0: [[1]]})
    handle.add_bilinear_terms(handle.add_matrix_inequality(np.eye(2)), {(0, 1): [[0, 1], [1, 0]]})
    h, b, blocks = (axes.images[0].get_array() for axes in drawn(handle.plot()).axes)
    assert_array_equal(h, [[0, 0, 1], [0, 0, 0], [1, 0, 0]])
    assert_array_equal(b, [[0, 1, 0], [1, 0, 1]])
    assert_array_equal(blocks, [[1, 0, 0], [0, 1, 2], [0, 2, 1]])


def test_large_model_is_drawn_in_cells_and_on_any_thread():
    handle = optihandle.Handle(100_000)
    handle.set_linear_constraints(sp.eye(100_000), 0, 1)
    with ThreadPoolExecutor(1) as pool:
        figure = pool.submit(handle.plot).result()
    assert_array_equal(figure.axes[0].images[0].get_array(), np.eye(200))
    assert pyplot.get_fignums() == []


def test_nothing_to_draw_is_said():
    handle = optihandle.Handle(1)
    handle.set_bounds(1, 1)
    assert "no H, B or matrix" in drawn(handle.plot()).axes[0].texts[0].get_text()
    assert "before its first iteration" in drawn(handle.solve().plot()).axes[0].texts[0].get_text()


def test_names_stay_text_in_labels(named):
    # Read as mathtext, each of these names would fail to draw.
    figure = drawn(named.plot())
    assert [label.get_text() for label in figure.axes[0].get_xticklabels()] == NAMES


def test_names_stay_text_in_html(named):
    assert "Handle <i>$_$" in cells(named._repr_html_())
    assert {*NAMES, "Result: optimal"} <= set(cells(named.solve()._repr_html_()))
    assert any("r$^$" in text for text in cells(named.updated(upper=0).solve(check=False)._repr_html_()))


def test_displays_stay_short_and_survive_closing():
    handle = optihandle.Handle(5000)
    handle.set_quadratic_objective(sp.eye(5000))
    assert "4,990 more" in cells(handle.solve()._repr_html_())
    assert "solved" in cells(handle._repr_html_())
    handle.close()
    assert "closed" in cells(handle._repr_html_())
