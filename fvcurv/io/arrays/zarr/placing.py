"""Choose the folders of a store that a result replaces, so that no other array is touched.

An *image* here is a plain array, or an OME group with its levels. A *listing* is a group's
consolidated metadata, which repeats the metadata of all below the group.
"""

import filecmp
from dataclasses import dataclass, replace
from pathlib import Path

from fvcurv.errors import InputError, warn
from fvcurv.io.arrays.zarr import ome
from fvcurv.io.arrays.zarr.reading import is_array, node_at
from fvcurv.io.formats import ZARR_FILES, is_zarr, root_of_store
from fvcurv.io.picture import Picture
from fvcurv.io.writing import containers
from fvcurv.io.writing.source import source_of


@dataclass(frozen=True, kw_only=True)
class Placing:
    """Where a result goes. The paths are the final ones, with links resolved."""

    target: Path
    home: Path
    """The folder that holds the whole store."""
    files: list[Path]
    """All that is replaced."""
    copies: dict[Path, Path]
    """For each path that starts as a copy, its original."""
    levels: list[Path]
    """The arrays that get the values."""
    is_new: bool
    """Whether the first level is made anew, and not copied."""
    is_ome: bool = False
    """Whether a new OME group is made round it."""


def destination(path: Path, like: Picture, overwrite: bool) -> Placing:
    target, source = path.resolve(), source_of(like, "zarrs")
    image = source and source / like.extras["name"]
    wants_ome = path.name.lower().endswith(".ome.zarr")
    was_ome = bool(source and like.extras["is_ome"])
    if source and target in (source, image) and not (was_ome and like.changed):
        levels = [source / level for level in like.extras["levels"]]
        copies = {} if like.changed else {level: level for level in levels}
        return _with_listings(target, levels, copies, levels, is_new=bool(like.changed))

    # The new store starts as a copy of the source; in another store, of its image alone.
    is_ome = (wants_ome and not was_ome) or (was_ome and bool(like.changed))
    original = None if is_ome else image if is_zarr(target.parent) else source
    place = target
    while others := _would_be_lost(place, original, like):
        if ome.multiscale(node_at(place)) or place != target:
            raise InputError(
                f"{place} holds {', '.join(others[:5])}, which would be lost; name a new array in"
                f" it, as in {place / 'restored'}, or another store"
            )
        name = (source and like.extras["name"]) or containers.DEFAULT_NAME
        place = target / (name if is_zarr((target / name).parent) else Path(name).name)
        unnamed = place.exists() and not (source and like.extras["name"])
        others = [other for other in others if other != place.name]
        containers.allow_joining(path, place.name, others, unnamed and not overwrite)
        original = None if is_ome else image
    leaves_its_store = is_ome and target != source
    if source and leaves_its_store and (left := _would_be_lost(source, None, like, beside=image)):
        warn(f"{path.name} will lack the source's {', '.join(left[:5])}")
    if is_ome and was_ome:
        warn(f"{path.name} will lack the source's coarser levels and settings, which no longer fit")

    in_a_store = is_zarr(place.parent)
    if original and in_a_store and version_of(original) != version_of(place.parent):
        original, is_ome = None, was_ome
    if original is None or source is None:
        level = place / "0" if is_ome else place
        return replace(_with_listings(target, [place], {}, [level], is_new=True), is_ome=is_ome)
    levels = [place / (source / level).relative_to(original) for level in like.extras["levels"]]
    return _with_listings(target, [place], {place: original}, levels, is_new=bool(like.changed))


def version_of(node: Path) -> int:
    return 3 if (node / "zarr.json").is_file() else 2


def _with_listings(
    target: Path, folders: list[Path], copies: dict[Path, Path], levels: list[Path], is_new: bool
) -> Placing:
    """The placing, with the listings of the groups above it among the files to be replaced."""
    root = root_of_store(folders[0])
    above = [group for group in folders[0].parents if group.is_relative_to(root)]
    listings = [file for group in above if (file := listing_of(group))]
    return Placing(
        target=target,
        home=root.parent,
        files=[*folders, *listings],
        copies=copies | {file: file for file in listings},
        levels=levels,
        is_new=is_new,
    )


def listing_of(group: Path) -> Path | None:
    if (file := group / ".zmetadata").is_file():
        return file
    file = group / "zarr.json"
    return file if file.is_file() and '"must_understand"' in file.read_text("utf-8") else None


def _would_be_lost(
    place: Path, original: Path | None, like: Picture, beside: Path | None = None
) -> list[str]:
    """The members of the group ``place`` that replacing it by a copy of ``original`` would lose.

    The image that the result replaces does not count. That is ``beside``, or the group's own OME
    image, or an array at the same relative path as the image has in ``original``.
    """
    if not is_zarr(place) or is_array(place):
        return []
    own: list[Path] = []
    if scales := ome.multiscale(node_at(place)):
        own += [place / level["path"] for level in scales["datasets"]]
        own += [place / name for name in ZARR_FILES]
    if original:
        levels = ((like.files[0] / one).relative_to(original) for one in like.extras["levels"])
        own += filter(is_array, (place / level for level in levels))
    if beside and beside != place:
        own += [beside, *(place / name for name in ZARR_FILES)]

    def is_lost(path: Path) -> bool:
        """This stops at the first lost file, since a store may have millions."""
        if path in own:
            return False
        if path.is_dir():
            return any(map(is_lost, path.iterdir()))
        twin = original and original / path.relative_to(place)
        return not (twin and twin.is_file() and filecmp.cmp(path, twin, shallow=False))

    lost = [member.name for member in place.iterdir() if is_lost(member)]
    return sorted({"its attributes" if name in ZARR_FILES else name for name in lost})


def outputs(path: Path, like: Picture) -> list[Path]:
    return list(like.extras["destination"].files)
