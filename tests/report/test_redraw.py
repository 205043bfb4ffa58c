"""A chart is taken from the last report only if everything that it is drawn from is the same."""

import shutil

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest

import cardrisk
from cardrisk import words
from cardrisk.report import blocks
from cardrisk.report.drawing import chart, panel
from cardrisk.report.page import render, render_page, sections
from cardrisk.report.redraw import KEPT, drawn, reuse
from cardrisk.runtime import code

ROWS = pd.DataFrame({"x": np.arange(2000), "y": np.linspace(0, 1, 2000), "label": "a"})


@drawn
def line(rows, title=""):
    axes = panel(title, "", "")
    axes.plot(rows["x"], rows["y"])
    return axes


@drawn
def other(rows, title=""):
    return panel(title, "", "")


def with_cell(column, value):
    rows = ROWS.copy()
    rows.loc[1000, column] = value
    return rows


def test_the_key_covers_every_cell_label_and_argument():
    panels = [
        line(ROWS),
        other(ROWS),
        line(ROWS, "title"),
        line(ROWS, title="another"),
        line(with_cell("y", np.nextafter(ROWS["y"][1000], 1))),
        line(with_cell("y", np.nan)),
        line(with_cell("label", "b")),
        line(ROWS.rename(columns={"label": "name"})),
        line(ROWS.set_axis(ROWS.index + 1)),
        line({"x": ROWS["x"], "y": ROWS["y"]}),
        line({"y": ROWS["y"], "x": ROWS["x"]}),
    ]
    assert len({own.key for own in panels}) == len(panels)
    assert line(ROWS.copy()).key == panels[0].key


def test_the_key_covers_the_code_the_style_and_the_names_of_drivers(monkeypatch):
    keys = {line(ROWS).key}
    monkeypatch.setattr(code, "SOURCE", "edited")
    keys.add(line(ROWS).key)
    monkeypatch.setitem(words.NAMES, "x", "a driver")
    keys.add(line(ROWS).key)
    with mpl.rc_context({"lines.linewidth": 7}):
        keys.add(line(ROWS).key)
    assert len(keys) == 4


def test_a_drawing_cannot_read_what_its_key_would_miss():
    with pytest.raises(TypeError, match="not from a object"):
        line(ROWS, [object()])
    with pytest.raises(TypeError, match="local function"):
        drawn(lambda: line(ROWS))
    rows = ROWS.copy()
    early = line(rows)
    rows["y"] = 0.0
    assert early.draw().axes[0].lines[0].get_ydata().max() == 1


def test_a_page_gives_back_only_the_pictures_whose_keys_it_has():
    first = chart("", "", line(ROWS), panel("", "", ""))
    panels = [line(ROWS), line(ROWS, "new"), *chart("", "", panel("", "", "")).panels]
    reuse(render_page("", [first], {}, synthetic=False), panels)
    assert [own.svg for own in panels] == [first.svgs[0], "", ""]


def test_a_changed_result_redraws_its_own_charts_and_gives_the_same_report(taiwan, tmp_path, monkeypatch):
    shutil.copytree(taiwan.folder / "results", tmp_path / "results")
    shutil.copy(taiwan.folder / "state.json", tmp_path)
    results, file = cardrisk.Results.open(tmp_path), tmp_path / "results/quarterly_losses.csv"

    def report(earlier):
        return render(results, sections(results), synthetic=False, earlier=earlier)

    before = report("")
    assert len(KEPT.findall(before)) == before.count("image/svg")
    taiwan["quarterly_losses"].assign(net_charge_offs=1e6).to_csv(file, index=False)
    saved, save = [], blocks._saved
    monkeypatch.setattr(blocks, "_saved", lambda figure, **how: saved.append(figure) or save(figure, **how))
    after = report(before)
    assert [figure.axes[0].get_title() for figure in saved] == ["Net charge-offs", "Opening balance"]
    assert before != after == report("")
