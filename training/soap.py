"""SOAP (Vyas et al. 2024): Adam, in the eigenbases of the gradient's row and column covariances."""

import numpy as np

MOMENTUM = 0.93
MEMORY = 0.99  # the decay of the mean squared gradient, Adam's beta_2
BASIS_INTERVAL = 40  # steps between improvements of the eigenvectors


class Soap:
    """For one stack of matrices. ``gradient`` is a first one, which only sets the eigenvectors."""

    def __init__(self, gradient):
        self._covariances = _covariances(gradient)
        self._bases = [np.linalg.eigh(part)[1][..., ::-1].copy() for part in self._covariances]
        self._mean, self._squares, self._count = 0 * gradient, 0 * gradient, 0

    def direction(self, gradient):
        """What to subtract from the matrices, at a rate of one."""
        self._count += 1
        left, right = self._bases
        self._mean += (1 - MOMENTUM) * (gradient - self._mean)
        self._squares += (1 - MEMORY) * ((left.mT @ gradient @ right) ** 2 - self._squares)
        scaled = (left.mT @ self._mean @ right) / (np.sqrt(self._squares) + 1e-10)
        unbiased = (1 - MEMORY**self._count) ** 0.5 / (1 - MOMENTUM**self._count)
        if self._count % 3 == 0:
            for total, latest in zip(self._covariances, _covariances(gradient), strict=True):
                total += 0.02 * (latest - total)
        if self._count % BASIS_INTERVAL == 0 or self._count in (3, 6, 12, 24):
            self._bases = [self._improved(side) for side in (0, 1)]
        return unbiased * (left @ scaled @ right.mT)

    def _improved(self, side):
        """One step of subspace iteration, with the vectors kept in the order of their values."""
        images = self._covariances[side] @ self._bases[side]
        order = np.argsort(-np.sum(self._bases[side] * images, axis=-2), axis=-1)
        self._squares = np.take_along_axis(
            self._squares, np.expand_dims(order, -1 - side), side - 2
        )
        return np.linalg.qr(np.take_along_axis(images, order[..., None, :], -1))[0]


def _covariances(gradient):
    transposed = np.ascontiguousarray(gradient.mT)
    return gradient @ transposed, transposed @ gradient
