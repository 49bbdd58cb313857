"""Margins that a widget keeps from one drawing to the next."""

import re
from typing import Any

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from robolib.presentation.figures import render


class Margins:
    """Gives a picture the margins of an earlier one whose labels took the same room.

    Working margins out takes a third of a redraw, and keeping them stops the panels jittering.
    """

    def __init__(self) -> None:
        self._known: dict[str, tuple[list[Any], list[Any]]] = {}

    def render(self, canvas: FigureCanvasAgg) -> Image.Image:
        """`render(canvas)`, sooner."""
        sheet = canvas.figure
        key = _room(sheet)
        if key in self._known:
            sheet.set_layout_engine("none")
            boxes, places = self._known[key]
            for panel, box in zip(sheet.axes, boxes, strict=True):
                panel.set_position(box)
            for text, place in zip(sheet.texts, places, strict=True):
                text.set_position(place)
        picture = render(canvas)
        self._known[key] = (
            [panel.get_position(original=True) for panel in sheet.axes],
            [text.get_position() for text in sheet.texts],
        )
        return picture


def _room(sheet: Figure) -> str:
    """What decides a figure's margins: the width of its tick labels and the shape of its text."""
    texts = [*sheet.texts, *(text for legend in sheet.legends for text in legend.texts)]
    room: list[Any] = [re.sub(r"\d", "0", text.get_text()) for text in texts]
    for panel in sheet.axes:
        widths = [
            [len(t.get_text()) for t in a.get_ticklabels()] for a in (panel.xaxis, panel.yaxis)
        ]
        titles = [
            panel.get_title("left"),
            panel.get_title(),
            panel.get_xlabel(),
            panel.get_ylabel(),
        ]
        legend = panel.get_legend()
        room += [
            widths[0][-1:],
            max(widths[1], default=0),
            [len(title.splitlines()) for title in titles],
            legend and [len(text.get_text()) for text in legend.texts],
        ]
    return repr(room)
