"""Warn of the metadata that a picture has and its new file cannot hold."""

from pathlib import Path

from fvcurv.errors import warn
from fvcurv.io.formats import Format
from fvcurv.io.picture import Picture

GRADIENTS = "the diffusion gradients"
# These formats keep the rest of a file by copying it.
_FROM_A_COPY = "fits", "hdf5", "matlab", "mrc", "npz", "tiffs", "zarrs"


def name_losses(target: Path, row: Format, like: Picture, has_gaps: bool) -> None:
    """``has_gaps`` says whether any value that is written is a no-data value."""
    converted = row.key != like.format
    # Slices are flat, so none of them holds the distance between them.
    redescribed = converted or "spacing" in like.changed
    lacks_spacing = redescribed and (row.key == "slices" or not row.holds_spacing)
    if lacks_spacing and like.spacing and set(like.spacing) != {1.0}:
        warn(f"{target.name} cannot hold the spacing {like.spacing}")
    elif like.positions is not None and row.key != "text":
        warn(f"{target.name} holds the mean spacing, but not the uneven positions; .csv does")

    if converted and like.marks:
        warn(f"{target.name} cannot hold {', or '.join(like.marks)}; the source's format does")
    if has_gaps and not row.ask("holds_gaps", target, like, default=False):
        values = ", ".join(f"{value:g}" for value in like.no_data[:5])
        warn(
            f"{target.name} cannot say that {values} stands for no data, so its gaps will be"
            " ordinary values; .h5 keeps them as gaps"
        )
    gone = like.files and not like.files[0].exists()
    if gone and not converted and row.key in _FROM_A_COPY:
        warn(f"{like.files[0]} is gone, so {target.name} will lack all else that it held")
