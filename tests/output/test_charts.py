import re
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from distmech.output.blocks import table, tree
from distmech.output.charts import bar_chart, heat_map, line_chart, scatter_chart
from distmech.output.graph import graph


def shapes(markup, name):
    return ElementTree.fromstring(f"<all>{markup}</all>").findall(f".//{name}")


@settings(max_examples=40)
@given(st.lists(st.floats(-1e100, 1e100), min_size=1, max_size=5))
def test_any_numbers_are_drawn_inside_the_picture(values):
    names = [f"<{at}>" for at in range(len(values))]
    for markup in (
        line_chart("t", {"a": list(zip(values, reversed(values), strict=True))}),
        scatter_chart("t", dict(zip(names, zip(values, values, strict=True), strict=True)), x_label="", y_label=""),
        bar_chart("t", names, {"a": values}),
        heat_map("t", names, names, [values] * len(values)),
    ):
        _, _, width, height = map(float, shapes(markup, "svg")[0].get("viewBox").split())
        marks = shapes(markup, "circle") + shapes(markup, "rect")
        assert len(marks) >= len(values)
        for mark in marks:
            assert 0 <= float(mark.get("cx") or mark.get("x")) <= width + 1 - float(mark.get("width", 0))
            assert 0 <= float(mark.get("cy") or mark.get("y")) <= height


def test_bars_are_in_proportion():
    widths = [float(bar.get("width")) for bar in shapes(bar_chart("t", "abc", {"v": [4, 1, -2]}), "rect")]
    assert [width / widths[0] for width in widths] == pytest.approx([1, 0.25, 0.5], abs=1e-3)


@pytest.mark.parametrize("size", [1, 2, 7, 40, 100])
@pytest.mark.parametrize("shape", ["ring", "tree", "none"])
def test_a_graph_has_every_arrow_and_no_two_nodes_in_one_place(shape, size):
    names = list(map(str, range(size)))
    pairs = {"ring": [(n, (n + 1) % size) for n in range(size)], "tree": [(n // 3, n) for n in range(size)], "none": []}
    edges = [(str(one), str(other)) for one, other in pairs[shape] if one != other]
    markup = graph("t", names, {"sort": edges})
    nodes = shapes(markup, "rect") + shapes(markup, "circle")
    assert len({tuple(node.attrib.values()) for node in nodes}) == size
    assert len(shapes(markup, "path")) == len(edges)
    assert not re.search(r"nan|inf", markup)


def test_endless_rows_and_large_trees_are_cut_and_say_so():
    markup = table(["n"], ([n] for n in range(10**12)), most=20)
    assert len(shapes(markup, "td")) == 20
    assert "first 20 rows" in markup
    root = ("leaf", [])
    for _ in range(40):
        root = ("node", [root, root])
    markup = tree([root], most=10)
    assert (markup.count("<li>"), "first 3 levels" in markup) == (7, True)
