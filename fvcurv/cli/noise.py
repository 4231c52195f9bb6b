"""``fvcurv noise``: print a file's noise model, and draw the evidence for it."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from fvcurv.api.files.supplied import law_of
from fvcurv.api.request.arguments import Arguments
from fvcurv.api.series.frames import Series
from fvcurv.cli.console import WORLD, check_plot_name, read_input, say
from fvcurv.errors import InputError
from fvcurv.io.files import on_root
from fvcurv.io.writing.plan import Plan, write_one
from fvcurv.noise.estimation.correlation import of_one_channel
from fvcurv.noise.estimation.estimate import estimate
from fvcurv.noise.estimation.patches import Patches
from fvcurv.noise.estimation.readings import Readings
from fvcurv.noise.model import NoiseModel
from fvcurv.noise.sampling.sample import PatchSample
from fvcurv.noise.tables import Knots

_MOST_ROWS = 6
_FEW_PATCHES = 1000


def show_noise(arguments: Namespace) -> int:
    if arguments.plot:
        check_plot_name(arguments.plot)
        plan = Plan([Path(arguments.input)])
        on_root(plan.find_inputs, WORLD)
        on_root(lambda: plan.reserve(Path(arguments.plot)), WORLD)
    picture = read_input(arguments.input, arguments)
    if picture.mesh is not None:
        raise InputError("fvcurv noise takes no mesh; fvcurv denoise prints the noise level on one")
    series = Series(picture, arguments.channel_axis)
    law = arguments.noise or law_of(picture, series)
    samples = [series.patch_sample(group, Arguments(image=())) for group in series.groups()]
    found = [(sample, estimate(sample, law)) for sample in samples]
    for number, (_, model) in enumerate(found):
        say(f"signal {number + 1}: {model}" if len(found) > 1 else str(model))
    if arguments.plot:
        on_root(lambda: _save_plot(Path(arguments.plot), found[:_MOST_ROWS]), WORLD)
    return 0


def _save_plot(path: Path, found: list[tuple[PatchSample, NoiseModel]]) -> None:
    from fvcurv.io.figures import figure

    canvas, axes = figure(len(found), 2)
    for (by_signal, by_frequency), (sample, model) in zip(axes.reshape(-1, 2), found, strict=True):
        patches = Patches(sample)
        by_signal.set(title="variance against signal", xlabel="mean of a patch")
        by_frequency.set(
            title="spectrum of the quietest patches", xlabel="frequency, cycles a pixel"
        )
        if len(patches.measurable):
            _draw_variances(by_signal, patches, model)
            _draw_spectrum(by_frequency, patches, model)
    write_one(path, lambda scratch: canvas.savefig(scratch, dpi=100))


def _draw_variances(panel: Any, patches: Patches, model: NoiseModel) -> None:
    """A dot for each patch, the fainter the more picture it holds, and a line for the model."""
    spectrum = of_one_channel(patches, model.spectrum)[1:] if model.is_coloured else None
    readings, top = Readings.of(patches, spectrum), 0.0
    variances = np.exp(readings.logs)
    if model.field is not None:
        field = np.array(model.field)
        variances /= Knots(field.shape, patches.patch_sample.centres).at_points(field) ** 2
        panel.set_ylabel("where the level is average")
    for row, channel in enumerate(patches.measurable[:_MOST_ROWS]):
        means, weights = readings.means[row], readings.weights[row]
        size, strongest = (4, 0.4) if len(means) > _FEW_PATCHES else (12, 0.9)
        shade = strongest * weights / (weights.max() or 1)
        panel.scatter(means, variances[row], size, f"C{row}", alpha=shade, linewidths=0)
        signals = np.linspace(np.quantile(means, 0.002), np.quantile(means, 0.998), 200)
        expected = model.variance(signals, channel)
        panel.plot(signals, expected, color="black" if len(variances) == 1 else f"C{row}")
        top = max(top, 2 * expected.max())
    panel.set_ylim(0, top or None)


def _draw_spectrum(panel: Any, patches: Patches, model: NoiseModel) -> None:
    frequencies, shape = patches.transform.radius / 2, patches.luminance.shape
    expected = np.ones(len(shape))
    if model.spectrum is not None:
        expected = np.ravel(model.spectrum[0])[1:]
    top = patches.transform.band(0.5, 1)
    panel.semilogy(frequencies, shape / (shape @ top), ".", label="data")
    panel.semilogy(frequencies, expected / (expected @ top), "k_", label="model")
    panel.set_ylim(min(0.3, *panel.get_ylim()), max(3, *panel.get_ylim()))
    panel.legend()
