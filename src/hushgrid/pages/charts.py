"""Matplotlib charts in the pages' look, as inline SVG."""

import io
from collections.abc import Callable

import matplotlib as mpl
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hushgrid.pages.blocks import Chart

# Okabe and Ito's palette, which stays distinct under colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#56b4e9",
)
GREY = "#6b7280"


def chart(
    draw: Callable[[Axes], object], caption: str, *, x: str, y: str, height_in: float = 3.0
) -> Chart:
    """Call `draw` on fresh axes. `x` and `y` label them, units included.

    Whatever `draw` gives a label appears in a legend above the plot.
    """
    with mpl.rc_context():
        mpl.rcParams["axes.prop_cycle"] = cycler(color=[BLUE, ORANGE, GREEN, RED, PURPLE, SKY])
        mpl.rcParams["svg.fonttype"] = "none"
        # A dollar sign in a user's file name or currency is text.
        mpl.rcParams["text.parse_math"] = False
        mpl.rcParams["date.converter"] = "concise"
        figure = Figure(figsize=(8.0, height_in), layout="constrained")
        axes = figure.add_subplot(xlabel=x, ylabel=y)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#e5e7eb")
        axes.set_axisbelow(True)
        draw(axes)
        _plain_log_ticks(axes)
        if axes.get_legend_handles_labels()[0]:
            figure.legend(loc="outside upper left", ncols=4, frameon=False)
        buffer = io.StringIO()
        figure.savefig(
            buffer, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
        )
    svg = buffer.getvalue()
    return Chart(svg[svg.index("<svg") :], caption)


def _plain_log_ticks(axes: Axes) -> None:
    """The default labels of a log axis need the maths parser, which is off."""
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "log":
            axis.set_major_formatter("{x:,g}")
            axis.set_minor_formatter("")
