"""NRRD. Its header lists the fastest axis first, and so the reverse of ours.

pynrrd parses the fields and codes the values. It would drop comments and all that is not ASCII, so
a source's header is written back line by line.
"""

import io
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import nrrd
import numpy as np

from fvcurv.errors import InputError, warn
from fvcurv.io import axes, kinds, units
from fvcurv.io.formats import FORMATS
from fvcurv.io.medical import headers
from fvcurv.io.picture import Picture, native, require_real, widened
from fvcurv.io.query import Query
from fvcurv.io.quiet import quietly

# The signs that take a space's coordinates to left, posterior and superior.
_SIGNS = {
    "right-anterior-superior": (-1, -1, 1),
    "ras": (-1, -1, 1),
    "left-anterior-superior": (1, -1, 1),
    "las": (1, -1, 1),
}
# Fields, without their spaces, by what they describe.
_SKIPS = "lineskip", "byteskip"
_OF_PLACE = "space spacedimension spacedirections spaceorigin spaceunits spacings units".split()
_OF_AXES = "dimension kinds labels centers centerings thicknesses axismins axismaxs".split()


def _field(line: bytes) -> str:
    """The name of a line's field. Comments and the user's own keys have none."""
    found = re.match(rb"([A-Za-z ]+):(?!=)", line)
    return found[1].decode().replace(" ", "").lower() if found else ""


def _header(file: IO[bytes], path: Path) -> tuple[list[bytes], list[Path]]:
    """The lines, without the one that names the data files; and those files."""
    headers.start_of_text(file)
    lines, files = [file.readline(80)], []
    if not lines[0].startswith(b"NRRD"):
        raise InputError("it is not a NRRD file")
    while (line := file.readline()).strip():
        if _field(line) == "datafile":
            stated = line.partition(b":")[2]
            listed = file.readlines() if stated.split()[:1] == [b"LIST"] else []
            files = headers.data_files(path, stated, listed)
        else:
            lines.append(line)
    return lines, files


def inputs(path: Path) -> list[Path]:
    with path.open("rb") as file:
        return _header(file, path)[1]


def _values(header: dict[str, Any], file: Any, files: list[Path]) -> np.ndarray:
    if not files:
        return nrrd.read_data(header, file, index_order="C")
    count = headers.share_of_each(int(np.prod(header["sizes"])), files)
    flat: Any = header | {"dimension": 1, "sizes": np.array([count])}
    parts = [nrrd.read_data(flat | {"data file": str(one.absolute())}) for one in files]
    return np.concatenate(parts).reshape(header["sizes"][::-1])


def read(path: Path, query: Query) -> Picture:
    with path.open("rb") as file, quietly():
        lines, files = _header(file, path)
        start = 0 if files else file.tell()
        header = nrrd.read_header(map(headers.text_of, [lines[0], *filter(_field, lines)]))
        query.admit(header["sizes"])
        data = _values(header, file, files)
    require_real(data.dtype)
    skipped = None  # what stands before the values, if it can be written back
    if header["encoding"] == "raw" and len(files) < 2:
        holder = files[0] if files else path
        skipped = np.fromfile(holder, "u1", holder.stat().st_size - data.nbytes - start, "", start)
    return Picture(
        native(data),
        **_geometry(header),
        colours="rgb" if "RGB-color" in header.get("kinds", []) else None,
        marks=headers.marks_in(lines),
        extras={"header": header, "lines": lines, "skipped": skipped},
        files=(path, *files),
    )


def _geometry(header: dict[str, Any]) -> dict[str, Any]:
    count = int(header["dimension"])
    stated = [units.unit_from(unit) for unit in header.get("units", [None] * count)]
    labels = header.get("labels", [""] * count)
    found = [kinds.kind_of(word) for word in header.get("kinds", [""] * count)]
    for k, direction in enumerate(header.get("space directions", [0] * count)):
        if found[k] is kinds.Kind.SPACE:
            unplaced = direction is None or np.isnan(direction).all()
            found[k] = kinds.Kind.LIST if unplaced else kinds.kind_of(labels[k], stated[k])
    letters = kinds.letters_for(found)
    spatial = [k for k, letter in enumerate(letters) if letter in axes.SPACE]
    steps, affine = np.abs(header.get("spacings", np.full(count, np.nan))), None
    unit = stated[spatial[0]] if spatial else None
    if "space directions" in header and all(found[k] is kinds.Kind.SPACE for k in spatial):
        columns = np.array([header["space directions"][k] for k in spatial], float).T[:3]
        # A space that is named for a patient is in millimetres, as all its readers take it.
        said = header.get("space units", ["mm" if "space" in header else None] * len(columns))
        stated = [units.unit_from(word) for word in said[: len(columns)]]
        factors = np.array(kinds.to_one_unit([""] * len(stated), stated) or [np.nan])
        factors = factors * _SIGNS.get(header.get("space", "").lower(), (1, 1, 1))[: len(columns)]
        columns, unit = factors[:, None] * columns, stated[0]
        steps[spatial] = np.linalg.norm(columns, axis=0)
        origin = factors * header.get("space origin", np.zeros(3))[: len(columns)]
        affine = axes.affine_from_lps(columns, origin.tolist())
    elif spatial:
        own = [found[k] for k in spatial], [stated[k] for k in spatial]
        steps[spatial] *= kinds.to_one_unit(*own) or np.nan
    return {**axes.named(letters[::-1], steps[::-1].tolist()), "unit": unit, "affine": affine}


def storage(path: Path, like: Picture) -> np.dtype:
    if len(like.spatial_axes) > 3:
        raise InputError(f"NRRD has no space for the axes of {like.data.shape}; use .npy or .h5")
    return widened(like.data.dtype)


def _description(picture: Picture, space: str = "left-posterior-superior") -> dict[str, Any]:
    """The fields for a picture's axes and place."""
    letters = (picture.axes or "")[::-1]
    colour = "RGB-color" if picture.colours == "rgb" and picture.data.shape[-1] == 3 else "vector"
    header: dict[str, Any] = {
        "kinds": ["domain" if a in axes.SPACE else colour if a == "C" else "list" for a in letters]
    }
    if picture.spacing is None and picture.affine is None:
        return header
    affine, count = axes.affine_in_lps(picture), len(picture.spatial_axes)
    # A slice that lies in a volume's space needs all three coordinates.
    rank = 3 if affine[count:3, [*range(count), 3]].any() else count
    if rank == 3 and picture.affine is not None:
        header["space"] = space
        affine = np.diag([*_SIGNS.get(space.lower(), (1, 1, 1)), 1]) @ affine
    else:
        header["space dimension"] = rank
    steps = dict(zip(axes.SPACE, affine[:rank].T, strict=False))
    header["space directions"] = np.array([steps.get(a, [np.nan] * rank) for a in letters])
    header["space origin"] = affine[:rank, 3]
    if picture.unit:
        header["space units"] = [units.in_ascii(picture.unit)] * rank
    return header


def _outdated(like: Picture, encoding: str, keeps_skips: bool) -> list[str]:
    """The fields of the source's header that are no longer true."""
    old, changed = like.extras["header"], like.changed
    outdated = [name for name in ("min", "max") if name in old]
    outdated += ["encoding", "endian"] * (encoding != old["encoding"])
    outdated += ["type", "endian"] * ("dtype" in changed) + ["sizes"] * ("shape" in changed)
    if changed & {"axes", "has_alpha"}:
        outdated += [*_OF_AXES, "sizes"]
    if changed & {"axes", "has_alpha", "spacing", "unit", "affine"}:
        outdated += _OF_PLACE
    return outdated if keeps_skips else [*outdated, *_SKIPS]


def write(path: Path, data: np.ndarray, like: Picture) -> None:
    picture = replace(like, data=like.as_stored(data, storage(path, like).newbyteorder("=")))
    carried, detached = like.extras_for("nrrds"), path.suffix.lower() == ".nhdr"
    old = carried.get("header", {})
    if not carried or like.changed & {"axes", "has_alpha"}:
        picture = axes.arranged(axes.with_alpha_as_channel(picture), "TZYXC")
    header = _description(picture, *[old["space"]] if "space" in old else [])
    header["encoding"] = "raw" if detached else old.get("encoding", "gzip")
    if "min" in old or "max" in old:
        header |= {"min": float(np.nanmin(picture.data)), "max": float(np.nanmax(picture.data))}
    values = picture.data.astype(picture.data.dtype.newbyteorder(old.get("endian", "=")[0]))
    with quietly():
        nrrd.write(made := io.BytesIO(), values, header, compression_level=3, index_order="C")
    made.seek(0)
    lines = [line for line in _header(made, path)[0] if not line.startswith(b"#")]
    skipped = carried.get("skipped")
    if carried:
        new = {_field(line): line for line in lines}
        outdated = _outdated(like, header["encoding"], keeps_skips=skipped is not None)
        lines = headers.edited(carried["lines"], {name: new.get(name) for name in outdated}, _field)
        if "labels" in old and "labels" in outdated:
            warn(f"{path.name} will lack the labels of the source's axes")
        if skipped is None and any(old.get(k) for k in (*_SKIPS, "line skip", "byte skip")):
            warn(f"{path.name} will lack what stands before the values in the source's data")
    body = [b"" if skipped is None else skipped.tobytes(), made.read()]
    if detached:
        separate = FORMATS["nrrds"].files(path)[1]
        with separate.open("wb") as file:
            file.writelines(body)
        lines, body = [*lines, b"data file: " + os.fsencode(separate.name) + b"\n"], []
    with path.open("wb") as file:
        file.writelines([*lines, b"\n", *body])
