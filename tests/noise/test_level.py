import numpy as np
import pytest
import skimage.data
from support import noisy

from fvcurv import estimate_noise
from fvcurv.studies.images import add_noise


def masked(image):
    y, x = np.indices(image.shape) / len(image) - 0.5
    return np.where(x**2 + y**2 < 0.1, image, 30.0)


@pytest.mark.parametrize("sigma", [10, 25, 50])
@pytest.mark.parametrize("name", ["camera", "coins", "brick"])
@pytest.mark.parametrize("spoil", [np.asarray, masked, lambda z: z.clip(0, 255).round()])
def test_estimate_is_within_a_tenth_on_photographs(name, sigma, spoil):
    z = spoil(add_noise(getattr(skimage.data, name)(), sigma))
    assert estimate_noise(z) == pytest.approx(sigma, rel=0.1)


@pytest.mark.parametrize("shape", [(2000,), (3, 900), (30, 31, 32)], ids=str)
def test_estimate_in_other_dimensions(shape):
    assert estimate_noise(noisy(shape, 7)) == pytest.approx(7, rel=0.1)


def test_each_channel_has_its_own_estimate():
    z = np.stack([noisy((90, 90), sigma) for sigma in (5, 20)])
    assert estimate_noise(z, channel_axis=0) == pytest.approx([5, 20], rel=0.1)


def test_drawing_without_noise_has_none():
    for drawing in skimage.data.checkerboard(), (np.indices((32, 32)) // 4).sum(0) % 2:
        assert estimate_noise(drawing) < 0.002 * drawing.max()
