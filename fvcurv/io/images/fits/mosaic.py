"""The Bayer pattern of a raw image, from the cards that cameras' programs write."""

from typing import Any

import numpy as np

from fvcurv.io.picture import MOSAICS, Picture


def mosaic_of(picture: Picture, header: Any) -> str | None:
    """The colours of the first two rows and columns that are stored.

    As in Siril, BAYERPAT starts at the first row, unless ROWORDER says outright that the sensor's
    rows were stored from the bottom up. Then it starts at the last.
    """
    pattern = str(header.get("BAYERPAT", "")).strip().upper()
    is_flat = len(picture.spatial_axes) == 2 and picture.channel_axis is None
    if pattern not in MOSAICS or not is_flat:
        return None
    try:
        down, along = (int(float(header.get(key) or 0)) for key in ("YBAYROFF", "XBAYROFF"))
    except (TypeError, ValueError, OverflowError):
        return None
    if header.get("ROWORDER") == "BOTTOM-UP":
        down += picture.data.shape[picture.spatial_axes[0]] - 1
    return "".join(np.roll(np.reshape(list(pattern), (2, 2)), (down % 2, along % 2), (0, 1)).flat)
