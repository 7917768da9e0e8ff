"""The figures that a command draws, for tests of what is in them."""

from unittest import mock

import numpy as np
from matplotlib.figure import Figure

from oq_cgmfas import cli
from oq_cgmfas.plotting.basemap import MapSheet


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


def maps_of(*arguments):
    """By its title, the longitudes, latitudes and values of each map that `oq-cgmfas` draws."""
    with mock.patch.object(MapSheet, "draw", autospec=True, side_effect=MapSheet.draw) as draw:
        drawn_by(*arguments)
    found = {}
    for sheet, axes, values, *_ in (call.args for call in draw.call_args_list):
        coloured = axes.collections[0]
        if coloured.get_array() is not None:  # a surface, and not dots
            np.testing.assert_array_equal(coloured.get_array(), np.nan_to_num(values, nan=1))
        found[axes.get_title()] = sheet.x, sheet.y, values
    return found
