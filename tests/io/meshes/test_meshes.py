import meshio
import numpy as np
import pytest
from scipy.spatial import Delaunay
from support import noisy, rms, succeeds

import fvcurv
from fvcurv.inputs.mesh import box_mesh, from_meshio
from fvcurv.studies.meshes import disc, triangulated_square


@pytest.mark.parametrize("suffix", [".vtu", ".xdmf"])
@pytest.mark.parametrize("shape", [(9,), (7, 8), (4, 5, 6)], ids=str)
@pytest.mark.petsc
def test_export_holds_all_five_fields_in_their_places(shape, suffix, tmp_path):
    result = fvcurv.denoise(noisy(shape), "mc", sigma=10, spacing=2.0)
    result.export(tmp_path / f"fields{suffix}")
    assert [path.name for path in tmp_path.iterdir()] == [f"fields{suffix}"]
    mesh, fields = meshio.read(tmp_path / f"fields{suffix}"), result.fields()
    corners = mesh.points[mesh.cells[0].data]
    where = tuple((corners.mean(axis=1) // 2).astype(int).T[: len(shape)])
    edges = np.diff(corners[:, :4], axis=1)  # VTK walks round a face, never across it
    assert np.linalg.norm(edges, axis=2) == pytest.approx(2)
    for name in "uw":
        np.testing.assert_allclose(mesh.cell_data[name][0], getattr(fields, name)[where])
    for name in "vpt":
        faces = getattr(fields, name)[0]
        expected = ((faces[1:] + faces[:-1]) / 2)[where]
        np.testing.assert_allclose(mesh.cell_data[name][0][:, 0], expected, atol=1e-14)


@pytest.mark.petsc
def test_export_on_a_mesh_gives_the_normal_of_a_plane(tmp_path):
    mesh = disc(300)
    result = fvcurv.denoise(3 * mesh.points[:, 1], "mc", mesh=mesh, alpha=1e-9, beta=16)
    result.export(tmp_path / "fields.vtu")
    v = meshio.read(tmp_path / "fields.vtu").point_data["v"]
    np.testing.assert_allclose(v, np.broadcast_to([0, 0.6, 0], v.shape), atol=1e-3)


@pytest.fixture
def two_fields(tmp_path):
    mesh = disc(30)
    blocks = [("line", [[0, 1]]), ("triangle", mesh.cells[0].data)]
    on_cells = {"b": [[7.0], np.arange(len(mesh.cells[0]), dtype=float)]}
    points = np.pad(mesh.points, [(0, 0), (0, 1)])
    meshio.Mesh(points, blocks, {"a": points[:, 0]}, on_cells).write(tmp_path / "in.vtu")
    return tmp_path / "in.vtu"


@pytest.mark.parametrize("suffix", [".vtu", ".VTK", ".xdmf"])
@pytest.mark.parametrize("field", "ab")
def test_writing_replaces_one_field_and_keeps_the_other(two_fields, field, suffix):
    picture, out = fvcurv.read(two_fields, field=field), two_fields.with_name(f"out{suffix}")
    fvcurv.write(out, 2 * picture.data, like=picture)
    for name in "ab":
        expected = fvcurv.read(two_fields, field=name).data * (2 if name == field else 1)
        np.testing.assert_allclose(fvcurv.read(out, field=name).data, expected)


def test_gmsh_file_keeps_a_point_field(tmp_path):
    picture = fvcurv.Picture(np.arange(49.0), mesh=triangulated_square(6))
    fvcurv.write(tmp_path / "out.msh", picture.data, like=picture)
    np.testing.assert_array_equal(fvcurv.read(tmp_path / "out.msh").data, picture.data)


def test_ambiguous_field_and_lossy_format_are_refused(two_fields):
    with pytest.raises(fvcurv.InputError, match="b, a"):
        fvcurv.read(two_fields)
    picture = fvcurv.read(two_fields, field="a")
    with pytest.raises(fvcurv.InputError, match="cannot hold"):
        fvcurv.write(two_fields.with_suffix(".off"), picture.data, like=picture)
    assert list(two_fields.parent.iterdir()) == [two_fields]


@pytest.mark.petsc
def test_a_field_on_quadrilaterals_needs_no_flag_and_is_that_of_a_line(run):
    signal, line = noisy((12,)), box_mesh((12,), (1.0,), on_cells=False)
    box = box_mesh((12, 3), (1.0, 2.0), on_cells=False)
    points, cells = np.pad(box.points, [(0, 0), (0, 1)]), box.cells[:, [0, 1, 3, 2]]
    meshio.Mesh(points, [("quad", cells)], {"u": signal.repeat(3)}).write("a.vtu")
    run("denoise a.vtu b.vtu --alpha 8 --beta 4 --tol 1e-8")
    mesh = meshio.Mesh(line.points, [("line", line.cells)])
    expected = fvcurv.denoise(signal, mesh=mesh, alpha=8, beta=4, tol=1e-8).image
    assert rms(meshio.read("b.vtu").point_data["u"] - expected.repeat(3)) < 1e-4
    assert rms(signal - expected) > 1


@pytest.mark.petsc
def test_the_default_converges_on_a_mesh_with_slivers():
    random = np.random.default_rng(0)
    points = random.uniform(-1, 1, (300, 2))
    points[:3] = [(-1.1, -1.1), (1.1, -1.1), (0, -1.1 + 1e-7)]
    mesh = meshio.Mesh(points, [("triangle", Delaunay(points).simplices)])
    clean = 4.0 * (points[:, 0] > 0)
    assert rms(fvcurv.denoise(clean + random.normal(size=300), mesh=mesh).image - clean) < 0.7


WRITE_WITH_DOLFINX = """
import fvcurv.pde.models.fem.elements
from dolfinx import fem, io, mesh
from mpi4py.MPI import COMM_WORLD

for name in "triangle", "quadrilateral", "tetrahedron", "hexahedron":
    kind = getattr(mesh.CellType, name)
    solid = "hedron" in name
    create = mesh.create_unit_cube if solid else mesh.create_unit_square
    box = create(COMM_WORLD, *[3] * (2 + solid), kind)
    u, c, q = (
        fem.Function(fem.functionspace(box, element), name=letter)
        for letter, element in {"u": ("P", 1), "c": ("DG", 0), "q": ("P", 2)}.items()
    )
    for function in u, c, q:
        function.interpolate(lambda x: x[0] + 2 * x[1])
    with io.VTKFile(COMM_WORLD, f"{name}.pvd", "w") as file:
        file.write_function([u, c])
    with io.VTKFile(COMM_WORLD, f"{name}_q.pvd", "w") as file:
        file.write_function(q)
    with io.XDMFFile(COMM_WORLD, f"{name}.xdmf", "w") as file:
        file.write_mesh(box)
        file.write_function(c)
        for time in 0, 1:
            file.write_function(u, time)
"""


@pytest.mark.petsc
def test_dolfinx_output_from_two_ranks(tmp_path):
    succeeds("-c", WRITE_WITH_DOLFINX, ranks=2, cwd=tmp_path)
    for name in "triangle", "quadrilateral", "tetrahedron", "hexahedron":
        cases = [(suffix, field) for suffix in (".pvd", ".xdmf") for field in "uc"]
        for suffix, field in cases + [("_q.pvd", "q")] * (name != "hexahedron"):
            picture = fvcurv.read(tmp_path / f"{name}{suffix}", field=field)
            mesh = from_meshio(picture.mesh, picture.data.shape[-1])
            assert mesh.volumes().sum() == pytest.approx(1)
            assert len(np.unique(mesh.sites().round(9), axis=0)) == picture.data.shape[-1]
            assert np.abs(picture.data - mesh.sites()[:, :2] @ [1, 2]).max() < 1e-12
            out = tmp_path / f"out{suffix.replace('pvd', 'vtu')}"
            fvcurv.write(out, 2 * picture.data, like=picture)
            np.testing.assert_array_equal(fvcurv.read(out, field=field).data, 2 * picture.data)
    assert fvcurv.read(tmp_path / "out.xdmf", field="u").frame_axes == (0,)
    assert (
        fvcurv.read(tmp_path / "triangle_p1_000000.vtu", field="u").mesh.cells[0].type == "triangle"
    )
