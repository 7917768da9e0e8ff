"""The figures that a command draws, for tests of what is in them."""

from unittest import mock

import numpy as np
from matplotlib.figure import Figure

from oq_cgmfas import cli


def drawn_by(*arguments):
    """The one figure that `oq-cgmfas` saves."""
    with mock.patch.object(Figure, "savefig", autospec=True, side_effect=Figure.savefig) as save:
        assert cli.main([*map(str, arguments)]) == 0
    [figure] = {call.args[0] for call in save.call_args_list}
    return figure


def plot_of(engine, *options):
    return drawn_by("plot", engine.path, "-o", engine.folder / "plot.png", *options)


def lines(axes):
    """By its label, the x and y of each line that has one."""
    return {
        line.get_label(): line.get_xydata().T for line in axes.lines if line.get_label()[0] != "_"
    }


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def maps(figure):
    """By its title, the values that each map colours, in rising order."""
    found = {}
    for axes in figure.axes:
        coloured = [each.get_array() for each in axes.collections if each.colorbar is not None]
        if coloured and axes.get_title():
            found[axes.get_title()] = np.sort(np.ma.compressed(coloured[0]))
    return found
