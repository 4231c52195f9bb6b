"""Apply and undo the Orientation tag, which says how a page's pixels are turned for display."""

import numpy as np

# For each value of the tag: whether rows and columns swap, and which of them then run backwards.
_TURNS = {
    2: (False, "X"),
    3: (False, "XY"),
    4: (False, "Y"),
    5: (True, ""),
    6: (True, "X"),
    7: (True, "XY"),
    8: (True, "Y"),
}


def swaps(tag: int) -> bool:
    return _TURNS.get(tag, (False, ""))[0]


def _flipped(samples: np.ndarray, letters: str, tag: int) -> np.ndarray:
    return np.flip(samples, tuple(map(letters.index, _TURNS.get(tag, (False, ""))[1])))


def _swapped(samples: np.ndarray, letters: str, tag: int) -> np.ndarray:
    return samples.swapaxes(letters.index("Y"), letters.index("X")) if swaps(tag) else samples


def upright(samples: np.ndarray, letters: str, tag: int) -> np.ndarray:
    return _flipped(_swapped(samples, letters, tag), letters, tag)


def as_stored(samples: np.ndarray, letters: str, tag: int) -> np.ndarray:
    return _swapped(_flipped(samples, letters, tag), letters, tag)
