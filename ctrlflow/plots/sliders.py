"""Sliders for a `Dashboard`: matplotlib's in a window, and ipywidgets' in Jupyter."""

import io
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.widgets import Slider
from PIL import Image

from .._display import warn_user
from . import style
from .dashboard import SLIDER_HEIGHT, Dashboard

Specs = Sequence[tuple[str, str, float, float, float]]  # name, label, low, high, value
Moved = Callable[[str, float], None]


class WindowSliders:
    def __init__(self, board: Dashboard, specs: Specs, moved: Moved):
        self._board, self.sliders = board, {}
        row = SLIDER_HEIGHT / board.figure.get_figheight()
        for i, (name, label, low, high, value) in enumerate(reversed(specs)):
            ax = board.figure.add_axes((0.22, (i + 0.2) * row, 0.66, 0.7 * row))
            slider = Slider(ax, style.plain(label), low, high, valinit=value, valfmt="%.5g", color=style.BLUE)
            slider.drawon = False  # a full redraw is slow
            slider.on_changed(lambda value, name=name: moved(name, value))  # type: ignore[misc]
            board.moving += [slider.poly, *ax.lines, slider.valtext]
            self.sliders[name] = slider

    def place(self, values: Mapping[str, float]) -> None:
        for name, value in values.items():
            self.sliders[name].set_val(value)

    def refresh(self) -> None:
        self._board.render()

    def open(self) -> None:
        if (
            self._board.figure.canvas.required_interactive_framework is None
            and "webagg" not in plt.get_backend().lower()
        ):
            warn_user(
                f"matplotlib's backend {plt.get_backend()!r} can't open a window, so the sliders aren't shown. Run "
                "with a display or in Jupyter, or pass show=False and use .set() and .figure."
            )
            return
        plt.show()


class NotebookSliders:
    def __init__(self, board: Dashboard, specs: Specs, moved: Moved):
        try:
            import ipywidgets
        except ModuleNotFoundError as error:
            if error.name != "ipywidgets":
                raise
            raise ImportError("Sliders in Jupyter need ipywidgets. Install it: pip install ipywidgets") from None
        self._board, self.sliders = board, {}
        for name, label, low, high, value in specs:
            slider = ipywidgets.FloatSlider(
                value=value,
                min=low,
                max=high,
                step=10 ** np.floor(np.log10((high - low) / 200)),
                description=label,
                readout_format=".4g",
                style={"description_width": "12em"},
                layout={"width": "min(900px, 95%)"},
            )

            def notice(change: Any, name: str = name) -> None:
                # The browser rounds the first value to the slider's step, which must not change the design.
                if abs(change.new - change.old) > 0.501 * change.owner.step:
                    moved(name, change.new)

            slider.observe(notice, "value")
            self.sliders[name] = slider
        self._image = ipywidgets.Image(format="png", layout={"width": "min(900px, 95%)"})
        self._box = ipywidgets.VBox([*self.sliders.values(), self._image])

    def place(self, values: Mapping[str, float]) -> None:
        for name, value in values.items():
            self.sliders[name].value = value

    def refresh(self) -> None:
        self._board.render()
        canvas: Any = self._board.figure.canvas
        png = io.BytesIO()
        Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").save(png, "png", compress_level=1)
        self._image.value = png.getvalue()

    def open(self) -> None:
        from IPython.display import display

        display(self._box)
