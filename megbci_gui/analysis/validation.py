"""A decoder's validation: its scores, its errors or its trajectory, and its pattern."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from megbci_gui.analysis.drawing import GREY, SERIES, ColourScale, row_of_axes, short
from megbci_gui.analysis.result import Cell, Result, Table
from megbci_gui.analysis.sensors import Sensors, sensors_by_type
from megbci_gui.core.channels import require_channels
from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.decoding.decoder import Decoder
from megbci_gui.decoding.results import Forecast, Validation

_SHOWN_SECONDS = 20.0
_MOST_NUMBERED = 8
_SHOWN_BIASES = (-0.4, -0.2, 0.0, 0.2, 0.4, 0.6)


def decoder_result(decoder: Decoder) -> Result:
    """A decoder's scores, its confusion matrix or trace, and its pattern."""
    validation = decoder.validation
    scores = {
        "Held-out score": validation.score,
        **{name[:1].upper() + name[1:]: score for name, score in validation.extra_scores.items()},
        **{f"Control: {name} alone": score for name, score in validation.controls.items()},
    }
    tables = [Table("Decoder scores", ("Score", "Value"), [(k, str(s)) for k, s in scores.items()])]
    tables.append(_outcomes(decoder))
    forecast, opening = validation.forecast, ""
    if forecast:
        tables.insert(0, _forecast_table(forecast))
        opening = f"{forecast.summary()} {forecast.basis} "
    if (pattern := validation.pattern) is not None:
        rows = list(zip(pattern.channels, pattern.values.tolist(), strict=True))
        tables.append(Table("Decoder pattern", ("Sensor", pattern.label), rows))
    options = decoder.pipeline.options.model_dump(exclude_none=True)
    tables.append(
        Table("Recipe options", ("Option", "Value"), [(k, str(options[k])) for k in options])
    )
    rate = decoder.spec.sfreq / decoder.spec.hop
    return Result(
        "Decoder",
        f"{opening}{decoder.recipe}, on {len(decoder.spec.channels)} sensors, "
        f"from {validation.n_trials} "
        f"trial{'s' * (validation.n_trials != 1)} of {', '.join(decoder.trained_on)}. "
        + " ".join(validation.notices),
        tuple(table for table in tables if table.rows),
        partial(_plot, validation, decoder.outputs, rate, _unit(decoder), _head(decoder)),
        height=3.0,
        warnings=tuple(decoder.cautions),
    )


def _forecast_table(forecast: Forecast) -> Table:
    columns = (
        "Sensitivity (bias)",
        "Grasps that close the hand (%)",
        "Rests that open it (%)",
        "False closures a minute",
        f"First motion after {forecast.delay_from} (s)",
    )
    rows: list[list[Cell]] = [
        [
            point.bias,
            100 * point.share_of_grasps_closed,
            100 * point.share_of_rests_opened,
            point.false_closures_per_minute,
            point.delay_seconds,
        ]
        for point in map(forecast.at, _SHOWN_BIASES)
    ]
    return Table("Forecast", columns, rows)


def _unit(decoder: Decoder) -> str:
    if decoder.validation.confusion is not None:
        return f"Share of the class's {'trials' if decoder.per_trial else 'windows'} (%)"
    return (
        "Velocity (range/s)" if decoder.output_type == "velocity" else "Position (share of range)"
    )


def _outcomes(decoder: Decoder) -> Table:
    validation, names = decoder.validation, decoder.outputs
    if validation.confusion is None:
        columns = [f"{kind} {axis}" for kind in ("True", "Decoded") for axis in names]
        values = np.hstack([validation.true, validation.predicted]).round(4)
        return Table("Held-out trajectory", columns, values.tolist())
    counts = validation.confusion.tolist()
    rows: list[list[Cell]] = [[name, *row] for name, row in zip(names, counts, strict=True)]
    return Table("Confusion matrix", ("True class", *(f"Decoded as {n}" for n in names)), rows)


def _head(decoder: Decoder) -> tuple[Sensors, FloatArray] | None:
    """On the first type of sensor in it: the pattern, NaN where unused, and the whole head's."""
    if (pattern := decoder.validation.pattern) is None:
        return None
    info, whole = decoder.info, decoder.validation.head_pattern
    used = sensors_by_type(info, require_channels(pattern.channels, info["ch_names"]))[0]
    groups = sensors_by_type(info, np.arange(info["nchan"]))
    sensors = next(group for group in groups if used.names[0] in group.names)
    maps = []
    for each in filter(None, (pattern, whole)):
        values = dict(zip(each.channels, each.values, strict=True))
        sites = (
            [values[n] for i in site if (n := sensors.names[i]) in values] for site in sensors.sites
        )
        maps.append([np.mean(site) if site else np.nan for site in sites])
    return sensors, np.array(maps)


def _plot(
    validation: Validation,
    names: tuple[str, ...],
    rate: float,
    unit: str,
    head: tuple[Sensors, FloatArray] | None,
    figure: Figure,
) -> None:
    widths = [
        1.0 if validation.confusion is not None else 2.4,
        *([1.2] * len(head[1]) if head else []),
    ]
    panels = row_of_axes(figure, len(widths), width_ratios=widths)
    if validation.confusion is not None:
        _plot_confusion(panels[0], validation.confusion, names, unit)
    else:
        _plot_traces(panels[0], validation.true, validation.predicted, names, rate)
        panels[0].set_ylabel(unit)
    if head and validation.pattern:
        sensors, maps = head
        patterns = {
            "The sensors that it reads": validation.pattern,
            "The whole head": validation.head_pattern,
        }
        for axes, values, (title, pattern) in zip(panels[1:], maps, patterns.items(), strict=False):
            scale = ColourScale.signed if np.nanmin(values) < 0 else ColourScale.rising
            sensors.draw(
                axes, values[None], [title], scale(pattern.label if pattern else "", values)
            )


def _plot_confusion(axes: Axes, counts: IntArray, names: tuple[str, ...], unit: str) -> None:
    shares = 100 * counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    scale = ColourScale(unit, 0, 100, "Blues")
    scale.add_bar(axes, scale.show(axes, shares, interpolation="nearest"))
    for (row, column), share in np.ndenumerate(shares if len(names) <= _MOST_NUMBERED else []):
        colour = "white" if share > 55 else "#111111"
        axes.text(column, row, f"{share:.0f}", ha="center", va="center", color=colour)
    labels = [short(name) for name in names]
    axes.set_xticks(range(len(names)), labels, rotation=90 * (len("".join(labels)) > 24))
    axes.set_yticks(range(len(names)), labels)
    axes.set(xlabel="Decoded class", ylabel="True class")


def _plot_traces(
    axes: Axes, true: FloatArray, predicted: FloatArray, names: tuple[str, ...], rate: float
) -> None:
    shown = slice(round(_SHOWN_SECONDS * rate))
    true, predicted = true[shown], predicted[shown]
    times, reach = np.arange(len(true)) / rate, float(np.abs(true).max()) or 1.0
    offsets = -3 * reach * np.arange(len(names))
    lines = [axes.plot(times, true + offsets, color=GREY, lw=1.6)[0]]
    lines += axes.plot(times, predicted + offsets, color=SERIES[0], lw=0.9)[:1]
    ticks = [f"{-reach:.2g}", "{name}:  0", f"{reach:.2g}"]
    labels = [tick.format(name=name) for name in names for tick in ticks]
    axes.set_yticks(np.add.outer(offsets, [-reach, 0, reach]).ravel(), labels)
    axes.set_xlabel("Held-out time (s)")
    axes.legend(lines, ["true", "decoded"], ncols=2, loc="lower right", bbox_to_anchor=(1, 0.97))
    axes.margins(x=0)
