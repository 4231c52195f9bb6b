"""The titles and comments of a mesh file, which meshio neither reads nor writes."""

import re
from pathlib import Path

from fvcurv.errors import warn
from fvcurv.io.meshes.loading import kinds_of

_XML = rb"(?s)<!--.*?-->", rb"\A(?:<\?xml.*?\?>\s*)?()"
# For each format, two patterns: one finds the remarks, the other's group is their place in a file.
_FORMS = {
    "vtk": (rb"\A[^\n]*\n([^\n]*\n)", rb"\A[^\n]*\n([^\n]*\n)"),
    "vtu": _XML,
    "xdmf": _XML,
    "gmsh": (rb"(?ms)^\$Comments\s.*?^\$EndComments\s*?\n", rb"\$EndMeshFormat\s*?\n()"),
    "ply": (rb"(?m)^(?:comment|obj_info)\b.*\n", rb"\nformat .*\n()"),
}
# In the other formats, remarks are only detected, so that their loss gets a warning.
_ANY = rb"(?im)^[ \t]*(?:#|//|%|\*\*|title\b)[^\0\n]*\w[^\0\n]*\n"
_END_OF_TEXT = rb"<AppendedData|\nend_header"


def found_in(path: Path) -> list[bytes]:
    content = re.split(_END_OF_TEXT, path.read_bytes(), maxsplit=1)[0] + b"\n"
    pattern = _FORMS.get(kinds_of(path)[0], (_ANY,))[0]
    return [remark for remark in re.findall(pattern, content) if b"by meshio" not in remark]


def put_back(path: Path, remarks: list[bytes]) -> None:
    if not remarks:
        return
    content, form = path.read_bytes(), _FORMS.get(kinds_of(path)[0])
    if form and (place := re.search(form[1], content)):
        path.write_bytes(content[: place.start(1)] + b"".join(remarks) + content[place.end(1) :])
    else:
        warn(f"{path.name} will lack the source's title and comments")
