"""A run's charts in matplotlib."""

from typing import Any

import numpy as np

from varcore.errors import InputError
from varcore.words import did_you_mean
from varcore_flows.questions import figures
from varcore_flows.questions.explain import explain, explainable
from varcore_flows.questions.stored import StoredRun

try:
    from matplotlib import pyplot
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.ticker import EngFormatter
except ImportError:
    raise ImportError('plot() needs matplotlib. Install it, or varcore with the extra "plot".') from None

_BLUE, _RED, _CONTRIBUTORS = "#2f6fb0", "#c8452f", 10


def plot(run: StoredRun, node: str, method: str | None) -> Figure:
    methods, level = run.settings.methods, max(run.settings.levels)
    method = method or (explainable(run) or methods)[0]
    for name, value, known in (("node", node, run.nodes), ("method", method, methods)):
        if value not in known:
            raise InputError(f'The run has no {name} "{value}". {did_you_mean(value, known)}')
    # Users' names are text, and never formulas.
    with pyplot.rc_context({"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}):
        figure, (density, by_method, by_position) = pyplot.subplots(1, 3, figsize=(13, 3.8), layout="constrained")
        figure.suptitle(f"{node}, at {100 * level:.10g}%" + (f", as of {run.record.as_of}" if run.record.as_of else ""))
        (curves,) = figures.densities(run, [run.nodes.index(node)]).values()
        _density(density, curves[methods.index(method)], run.figures[node, method, level], method)
        for offset, name, title, colour in ((-0.2, "var", "VaR", _BLUE), (0.2, "avar", "AVaR", _RED)):
            amounts = np.array([run.figures[node, one, level][name] for one in methods], float)
            by_method.barh(np.arange(len(methods)) + offset, amounts, 0.4, color=colour, label=title)
        _name_bars(by_method, methods, "By method")
        by_method.legend(frameon=False, ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.1))
        if method in explainable(run):
            rows = explain(run, node, method, level, ["position"])["contributions"]["position"]
            rows = sorted(rows, key=lambda row: -abs(row["var"]))[:_CONTRIBUTORS]
            by_position.barh(range(len(rows)), [row["var"] for row in rows], color=_BLUE)
            _name_bars(by_position, [row["label"] for row in rows], f"Top contributions to VaR, {method}")
        else:
            by_position.set_axis_off()
        for axes in (axes for axes in figure.axes if max(map(abs, axes.get_xlim())) >= 1e4):
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    pyplot.close(figure)  # or a notebook would show it twice
    return figure


def _density(axes: Axes, curve: Any, figure: dict[str, float | None], method: str) -> None:
    axes.set(title=f"Loss density, {method}", yticks=[])
    if curve:
        loss, height = np.array(curve, float).T
        axes.plot(loss, height, color=_BLUE)
        axes.fill_between(loss, height, where=loss >= figure["var"], color=_RED, alpha=0.5)
        for name, title, style in (("var", "VaR", "-"), ("avar", "AVaR", "--")):
            axes.axvline(figure[name] or 0, color=_RED, linestyle=style, linewidth=1, label=title)
        axes.legend(frameon=False, loc="upper left")


def _name_bars(axes: Axes, names: list[str], title: str) -> None:
    axes.set_yticks(range(len(names)), [name[:32] for name in names])
    axes.set_title(title)
    axes.invert_yaxis()
