"""Before, after, difference and convergence, in one row for each input; then any doubts."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from fvcurv.cli.report import Run
from fvcurv.inputs.mesh import from_meshio
from fvcurv.io.figures import figure, show
from fvcurv.io.picture import Picture
from fvcurv.result import Result

_LINE_LETTERS, _LINE_INCHES = 160, 0.17  # a line of 10-point text across four panels


def _view(image: np.ndarray, axis: int | None, colours: str | None) -> np.ndarray:
    """A signal, or a grey or RGB image: of a volume, the middle slice across its shortest axis."""
    image = np.abs(image) if np.iscomplexobj(image) else image
    image = np.moveaxis(image, axis, -1) if axis is not None else image[..., None]
    image = image.reshape(*([n for n in image.shape[:-1] if n > 1] or [1]), -1).astype(float)
    if image.ndim == 4:
        image = image.take(min(image.shape[:3]) // 2, int(np.argmin(image.shape[:3])))
    return image if image.shape[2:] == (3,) and colours != "cmyk" else image.mean(axis=-1)


def _draw(panels: Any, picture: Picture, result: Result) -> None:
    """The picture has the values of one frame."""
    axis = result.parameters["channel_axis"]
    before, after = (
        _view(
            np.where(picture.lacks(image) | np.isinf(image), np.nan, image), axis, picture.colours
        )
        for image in (picture.data, result.image if result.image.size else picture.data)
    )
    reach = np.nanmax(np.abs(before - after), initial=0) or 1.0
    low, high = np.nanmin(before, initial=np.inf), np.nanmax(before, initial=-np.inf)
    values = (low, max(high, np.nextafter(low, np.inf))) if low <= high else (0.0, 1.0)
    views = [
        ("before", before, values),
        ("after", after, values),
        ("difference", before - after, (-reach, reach)),
    ]
    for panel, (title, view, limits) in zip(panels, views, strict=False):
        if picture.mesh is not None:
            sites = from_meshio(picture.mesh, view.size).sites()
            panel.scatter(
                sites[:, 0],
                sites[:, 1] if sites.shape[1] > 1 else view,
                4,
                view,
                vmin=limits[0],
                vmax=limits[1],
            )
        elif view.ndim == 1:
            panel.plot(view, linewidth=0.8)
        else:
            show(panel, view, title, limits)
        panel.set_title(title + " (magnitude)" * np.iscomplexobj(picture.data))
    if result._fixed_steps:  # its residual would say nothing
        changes = np.ravel(before - after)
        panels[3].hist(changes[np.isfinite(changes)], bins=60, range=(-reach, reach))
        panels[3].set(title="histogram of the difference", yticks=[])
        return
    steps = [step for step in result.history if step.residual > 0]
    counts, label = [step.iteration for step in steps], "step"
    if result.explicit_steps:  # they leave that count where it is
        counts, label = list(range(len(steps))), "entry of the history"
    panels[3].plot(counts, [step.residual for step in steps], ".-")
    panels[3].set(title="relative residual", xlabel=label, yscale="log" if steps else "linear")


def _doubts(runs: list[Run]) -> list[str]:
    """Lines of text. A sentence that several frames of an input have is given once."""
    sentences = dict.fromkeys(
        f"{run.source.name}: {doubt}" for run in runs for one in run.results for doubt in one.doubts
    )
    return [line for sentence in sentences for line in textwrap.wrap(sentence, _LINE_LETTERS)]


def save_plot(path: Path, runs: list[Run]) -> None:
    drawn = [(run.source, run.before, run.results[0]) for run in runs if run.before and run.results]
    canvas, axes = figure(len(drawn), 4)
    for panels, (source, picture, result) in zip(axes.reshape(-1, 4), drawn, strict=True):
        _draw(panels, picture, result)
        panels[0].set_ylabel(source.name, parse_math=False)
    if lines := _doubts(runs):
        width, height = canvas.get_size_inches()
        canvas.set_size_inches(width, height + _LINE_INCHES * len(lines))
        text = "\n".join(lines)
        canvas.supxlabel(text, x=0.01, ha="left", size=10, color="darkred", parse_math=False)
    canvas.savefig(path, dpi=100)
