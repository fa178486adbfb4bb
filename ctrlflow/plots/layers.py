"""Several results on the same axes: a look and a name for each, and a title that is true of them all."""

from collections import Counter
from typing import Any

import control as ct
import numpy as np

from .._display import listing
from .._subject import Subject, shared
from . import style

HIDDEN: dict[str, Any] = {"visible": False, "label": "_hidden"}
_TELLING = 3  # values that name a result which has no label


class Layer:
    """One result. It is drawn in full, and `when_shared` says what changes once another joins it."""

    def __init__(self, ax: Any, label: object, subject: Subject, finding: str):
        self.panels, self.subject, self.finding = list(np.ravel(ax)), subject, finding
        self.label = "" if label is None else str(label)
        self.key: Any = None  # the line that stands for it in the legend
        self.remark = ""  # follows its name there
        self._changes: list[tuple[Any, dict[str, Any]]] = []
        first = self.panels[0]
        self.earlier = [own for own in vars(first).get("_ctrlflow_layers", []) if own.key in first.lines]
        self.views: dict[tuple[Any, str], list[float]] = dict(self.earlier[-1].views) if self.earlier else {}
        turn, place = divmod(len(self.earlier), len(style.COLOURS))
        self.colour, shifted = style.COLOURS[place], (place + turn) % len(style.DASHES)
        self.look: dict[str, Any] = {"color": self.colour, "linestyle": style.DASHES[shifted]}
        self.marker = style.MARKERS[shifted]

    @property
    def band(self) -> dict[str, Any]:
        """The look of what a box of parameters fills."""
        return {"color": self.colour, "alpha": 0.2, "linewidth": 0, "label": "the box, as searched"}

    def when_shared(self, *artists: Any, **changes: Any) -> None:
        self._changes += [(artist, changes) for artist in artists]

    def mark(self, ax: Any, x: Any, y: Any, label: str, meaning: str, **look: Any) -> None:
        """Alone, its `label` gives its figures. Among others it takes the result's colour, and one key serves all."""
        self.when_shared(*ax.plot(x, y, label=label, **look), color=self.colour, label="_mark")
        look |= {"color": "0.4", "markevery": None, "clip_on": True}
        self.when_shared(*ax.plot([], [], **look | HIDDEN), visible=True, label=meaning)

    def show(self, ax: Any, **limits: Any) -> None:
        """Set ``xlim`` and ``ylim``, but keep the earlier results in view."""
        for name, own in limits.items():
            both = self.views[ax, name] = [*own, *self.views.get((ax, name), ())]
            ax.set(**{name: (min(both), max(both))})

    def join(self) -> list["Layer"]:
        """Let later results find this one. Returns all so far."""
        layers = vars(self.panels[0])["_ctrlflow_layers"] = [*self.earlier, self]
        return layers

    def finish(self, plain_if_labelled: bool = False) -> ct.ControlPlot:
        """With `plain_if_labelled`, a label alone gives the shared look, since no one line stands for the full one."""
        layers = self.join()
        common, title, keys = shared([own.subject for own in layers]), self.finding, []
        if self.earlier or (self.label and plain_if_labelled):
            for own in layers:
                while own._changes:
                    artist, changes = own._changes.pop(0)
                    artist.set(**changes)
        if self.earlier or self.label:
            findings: dict[str, list[str]] = {}
            for own, name in zip(layers, _names(layers, common)):
                own.key.set_label(style.plain(name + own.remark))
                findings.setdefault(own.finding, []).append(name)
                keys.append(own.key)
            if len(findings) > 1:
                title = "\n".join(f"{finding}: {'; '.join(names)}" for finding, names in findings.items())
        self.panels[0].set_title(style.plain(title))
        return style.finish(self.panels, common, keys)


def _names(layers: list[Layer], common: Subject) -> list[str]:
    """Each one's label, or else what sets it apart. Equal names are numbered."""
    names = []
    for own in layers:
        name, values, point = own.subject
        usual = shared([other.subject for other in layers if other.subject.name == name]).values
        told = listing([x for x in (name, point, *values) if x not in ("", *common, *usual)], _TELLING)
        names.append(own.label or told or name or "result")
    counts, seen = Counter(names), Counter[str]()
    for i, name in enumerate(names):
        seen[name] += 1
        names[i] = f"{name} ({seen[name]})" if counts[name] > 1 else name
    return names
