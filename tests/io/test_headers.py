"""What a header says is carried to the new file, or its loss is named."""

import gzip
import json
import re
import warnings
import zipfile
from dataclasses import replace
from pathlib import Path

import h5py
import meshio
import mrcfile
import nibabel
import numpy as np
import png
import pydicom
import pytest
import scipy.io
import SimpleITK as itk
import tifffile
import zarr
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import fvcurv
from fvcurv.studies.meshes import disc

VOLUME = np.random.default_rng(0).integers(0, 200, (3, 6, 8)).astype("u1")
IMAGE = VOLUME[0]
ROOM = b"@" * 40  # stands in a header until the text takes its place


def edit(path, old, new):
    content = path.read_bytes()
    assert old in content
    path.write_bytes(content.replace(old, new, 1))


def with_lines(anchor, *lines):
    def make(path, text):
        fvcurv.write(path, IMAGE)
        edit(path, anchor, b"".join(line % text for line in lines) + anchor)

    return make


def in_png(path, text):
    fvcurv.write(path, IMAGE)
    header, *rest = png.Reader(bytes=path.read_bytes()).chunks()
    with path.open("wb") as file:
        png.write_chunks(file, [header, (b"tEXt", b"Title\0" + text), (b"prVt", text), *rest])


def in_jpeg(path, text):
    iptc = b"\xff\xed" + (len(text) + 2).to_bytes(2) + text
    Image.fromarray(IMAGE).save(path, comment=text, xmp=b"<x>%s</x>" % text, extra=iptc)


def in_tiff(path, text):
    tags = [(315, "s", 0, text, True), (65000, "B", len(text), text, True)]
    tifffile.imwrite(path, IMAGE, description=text, software=text, extratags=tags, metadata=None)


def in_nifti(path, text):
    image = (nibabel.Nifti1Image if ".nii" in path.name else nibabel.Nifti1Pair)(VOLUME, np.eye(4))
    image.header["descrip"] = text
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", text))
    nibabel.save(image, path)


def in_analyze(path, text):
    image = nibabel.AnalyzeImage(VOLUME, np.eye(4))
    image.header["descrip"] = text
    nibabel.save(image, path)


def in_mgh(path, text):
    fvcurv.write(path, VOLUME)
    path.write_bytes(path.read_bytes() + text)


def in_mrc(path, text):
    with mrcfile.new(path, VOLUME.astype("i2")) as file:
        file.header.label[0] = text
        file.set_extended_header(np.frombuffer(text, "u1"))


def in_fits(path, text):
    header = fits.Header([("OBJECT", ROOM.decode()), ("HISTORY", ROOM.decode())])
    image = (fits.CompImageHDU if path.suffix == ".fz" else fits.ImageHDU)(IMAGE, header)
    fits.HDUList([fits.PrimaryHDU(header=header), image]).writeto(path)
    path.write_bytes(path.read_bytes().replace(ROOM, text.ljust(len(ROOM))))


def in_dicom(path, text):
    fvcurv.write(path, VOLUME if "*" in path.name else IMAGE)
    for file in path.parent.glob(path.name):
        dataset = pydicom.dcmread(file)
        dataset.SpecificCharacterSet = "ISO_IR 192" if is_utf8(text) else "ISO_IR 100"
        dataset.SeriesDescription = dataset.DerivationDescription = decoded(text)
        dataset.private_block(0x4001, "lab", create=True).add_new(1, "LT", decoded(text))
        dataset.save_as(file)


def in_hdf5(path, text):
    with h5py.File(path, "w") as file:
        file.create_dataset("scan/a", data=IMAGE).attrs["note"] = np.bytes_(text)
        file.attrs["who"] = np.bytes_(text)


def in_npz(path, text):
    np.savez(path, a=IMAGE, note=np.bytes_(text))
    with zipfile.ZipFile(path, "a") as archive:
        archive.comment = text


def in_zarr(path, text):
    group = zarr.create_group(path, attributes={"who": decoded(text)})
    group.create_array("a", data=IMAGE, attributes={"note": decoded(text)})


def in_table(path, text):
    rows = b"".join(b"%d,%d\n" % row for row in enumerate(IMAGE.flat))
    path.write_bytes(b"# %s\ntime,u\n%s# %s\n" % (text, rows, text))


def in_mesh(anchor, remark):
    def make(path, text):
        mesh = disc(12)
        fvcurv.write(
            path, np.ones(len(mesh.points)), like=fvcurv.Picture(mesh.points[:, 0], mesh=mesh)
        )
        words = decoded(text).encode() if b"<" in remark else text
        path.write_bytes(re.sub(anchor, lambda _: remark % words, path.read_bytes(), count=1))

    return make


def is_utf8(text):
    return text.decode(errors="ignore").encode() == text


def decoded(text):
    return text.decode("utf-8" if is_utf8(text) else "latin-1")


NRRD = with_lines(b"encoding:", b"# %s\n", b"patient:=%s\n", b"content: %s\n")
METAIMAGE = with_lines(b"ElementType", b"Comment = %s\n", b"Name = %s\n", b"patient = %s\n")
MAKERS = {
    ".png": in_png,
    ".jpg": in_jpeg,
    ".pgm": with_lines(b"8 6", b"# %s\n"),
    ".tif": in_tiff,
    ".nii.gz": in_nifti,
    ".hdr": in_nifti,
    ".img": in_analyze,
    ".mgh": in_mgh,
    ".mrc": in_mrc,
    ".fits": in_fits,
    ".fz": in_fits,
    ".dcm": in_dicom,
    "/*.dcm": in_dicom,
    ".nrrd": NRRD,
    ".nhdr": NRRD,
    ".mha": METAIMAGE,
    ".mhd": METAIMAGE,
    ".h5": in_hdf5,
    ".npz": in_npz,
    ".zarr": in_zarr,
    ".mat": lambda path, text: scipy.io.savemat(path, {"a": IMAGE, "note": decoded(text)}),
    ".csv": in_table,
    ".vtk": in_mesh(rb"written by meshio.*", b"%s"),
    ".vtu": in_mesh(rb"<!--.*-->", b"<!-- %s -->"),
    ".xdmf": in_mesh(rb"<Domain>", b"<!-- %s --><Domain>"),
    ".msh": in_mesh(rb"\$Nodes", b"$Comments\n%s\n$EndComments\n$Nodes"),
    ".ply": in_mesh(rb"comment .*", b"comment %s"),
}


def count_in(folder, text):
    """How often the text stands in a folder's files: as it is, in UTF-8, or as JSON has it."""
    forms = {text, decoded(text).encode(), json.dumps(decoded(text))[1:-1].encode()}
    files = [file for file in folder.rglob("*") if file.is_file()]
    contents = [(gzip.decompress if f.suffix == ".gz" else bytes)(f.read_bytes()) for f in files]
    return sum(content.count(form) for content in contents for form in forms)


WORDS = st.text("abZ09 .:=/#µüé°ßÅ", max_size=8), st.text("aλ漢🧠 я", max_size=6)
TEXTS = st.builds(str.encode, WORDS[0], st.sampled_from(["utf-8", "latin-1"])) | WORDS[1].map(
    str.encode
)


@pytest.mark.parametrize("ending", MAKERS)
@settings(max_examples=6)
@given(text=TEXTS.map(lambda text: b"Mu%sller" % text), changed=st.booleans())
def test_no_text_is_lost_that_is_not_named(ending, text, changed, tmp_path_factory):
    """A picture that was ``changed`` has another type and shape, and so a new header."""
    old, new = tmp_path_factory.mktemp("old"), tmp_path_factory.mktemp("new")
    MAKERS[ending](old / f"a{ending}", text)
    picture = fvcurv.read(old / f"a{ending}")
    if changed and picture.mesh is None:
        wider = "u1" if ending == ".jpg" else "u2"
        picture = replace(picture, data=picture.data[..., 1:].astype(wider))
    with warnings.catch_warnings(record=True, action="always") as named:
        fvcurv.write(new / f"a{ending}", picture.data + 1.0, like=picture)
    found = fvcurv.read(new / f"a{ending}").data
    np.testing.assert_allclose(found, picture.data + 1, atol=12 if ending == ".jpg" else 0)
    lacks = any("will lack" in str(warning.message) for warning in named)
    assert lacks == (changed and ending == ".csv")  # the times no longer fit
    assert lacks or count_in(new, text) >= count_in(old, text) > 0


def raised(name, target=None, **how):
    picture = fvcurv.read(name, **how)
    fvcurv.write(target or name, picture.data + 1.0, like=picture)
    return picture


@pytest.mark.parametrize("end", [b"\n", b"\r\n"])
def test_a_nrrd_header_comes_back_byte_for_byte(end, run):
    lines = "NRRD0004\n# by Müller\ntype: ushort\ndimension: 2\nsizes: 8 6\nendian: big\n"
    lines += "patient:=Müller \ntype:=knee\nbyte skip: 4\nencoding: raw\n"
    header = lines.encode().replace(b"\n", end)
    Path("a.nrrd").write_bytes(header + end + b"skip" + IMAGE.astype(">u2").tobytes())
    raised("a.nrrd")
    assert Path("a.nrrd").read_bytes() == header + b"\nskip" + (IMAGE + 1).astype(">u2").tobytes()


def test_a_metaimage_header_comes_back_byte_for_byte(run):
    keys = "ElementToIntensityFunctionSlope = 2\nElementToIntensityFunctionOffset = -1024\n"
    keys += "Modality = MET_MOD_CT\nComment = Müller\nName = knee\nElementSize = 2 3\n"
    header = f"NDims = 2\nDimSize = 8 6\n{keys}ElementType = MET_UCHAR\nElementDataFile = LOCAL\n"
    Path("a.mha").write_bytes(header.encode() + IMAGE.tobytes())
    assert raised("a.mha").spacing == itk.ReadImage("a.mha").GetSpacing()[::-1] == (3, 2)
    assert Path("a.mha").read_bytes() == header.encode() + (IMAGE + 1).tobytes()


def test_the_extremes_in_a_header_follow_the_values(run):
    fits.writeto("a.fits", IMAGE, fits.Header({"DATAMAX": 1}))
    with_lines(b"encoding:", b"max: %s\n")(Path("a.nrrd"), b"1")
    with_lines(b"ElementType", b"ElementMax = %s\n")(Path("a.mha"), b"1")
    for name in "a.fits", "a.nrrd", "a.mha":
        raised(name)
        assert re.search(rb"(?i)max *[:=] *%d\b" % (IMAGE.max() + 1), Path(name).read_bytes())


def test_a_series_in_one_file_says_what_its_files_said(run):
    fvcurv.write("scan/*.dcm", VOLUME, like=fvcurv.Picture(VOLUME, (2, 1, 1)))
    assert "BurnedInAnnotation" not in pydicom.dcmread("scan/000.dcm")
    for k, file in enumerate(sorted(Path("scan").iterdir())):
        dataset = pydicom.dcmread(file)
        dataset.update({"BurnedInAnnotation": "YES" if k == 2 else "NO", "InstitutionName": "lab"})
        dataset.update({"LossyImageCompression": "01", "WindowCenter": 40, "WindowWidth": 80 + k})
        dataset.PhotometricInterpretation = "MONOCHROME1"
        dataset.save_as(file)
    picture = raised("scan", "one.dcm")
    one = pydicom.dcmread("one.dcm")
    assert (one.BurnedInAnnotation, one.LossyImageCompression) == ("YES", "01")
    assert (one.InstitutionName, one.WindowCenter) == ("lab", 255 - 40)
    frames = one.PerFrameFunctionalGroupsSequence
    assert [frame.FrameVOILUTSequence[0].WindowWidth for frame in frames] == [80, 81, 82]
    np.testing.assert_array_equal(
        itk.GetArrayFromImage(itk.ReadImage("one.dcm")), (picture.data + 1.0).clip(0, 255)
    )
    with pytest.warns(UserWarning, match="burned in.*lossy compression"):
        raised("scan", "one.nii")


@pytest.mark.parametrize(("source", "target"), [("a.nii", "b.hdr"), ("a.hdr", "b.nii.gz")])
def test_nifti_keeps_both_forms_in_one_file_or_two(source, target, run):
    image = (nibabel.Nifti1Image if ".nii" in source else nibabel.Nifti1Pair)(VOLUME, None)
    image.set_sform(np.diag([2, 3, 4, 1]) + np.eye(4, k=3), "mni")
    image.set_qform(np.diag([-2, 3, 4, 1]), "scanner")
    nibabel.save(image, source)
    raised(source, target)
    found = nibabel.load(target)
    np.testing.assert_equal(found.get_sform(coded=True), image.get_sform(coded=True))
    np.testing.assert_equal(found.get_qform(coded=True), image.get_qform(coded=True))
    np.testing.assert_array_equal(found.dataobj, VOLUME + 1)


def test_gradients_that_cannot_follow_are_named(run):
    with_lines(b"encoding:", b"DWMRI_gradient_0000:=%s\n")(Path("a.nrrd"), b"0 0 1")
    raised("a.nrrd", "b.nhdr")
    with pytest.warns(UserWarning, match="cannot hold the diffusion gradients"):
        raised("b.nhdr", "b.nii")


def test_sidecars_follow_and_replace_no_other_file(run, capsys):
    fvcurv.write("dwi.nii.gz", VOLUME)
    for ending in "json", "bval", "bvec":
        Path(f"dwi.{ending}").write_text(ending)
    for _ in range(2):
        raised("dwi.nii.gz", "out.v2.nii")
    assert [Path(f"out.v2.{ending}").read_text() for ending in ("json", "bval", "bvec")] == [
        *"json bval bvec".split()
    ]
    Path("b.bval").write_text("precious")
    assert fvcurv.cli.main.main("denoise dwi.nii.gz b.nii --report b.json".split()) == 0
    assert re.search(r"not followed by dwi\.json.*dwi\.bval", capsys.readouterr().err)
    assert [Path(f"b.{e}").read_text()[:8] for e in ("bval", "bvec")] == ["precious", "bvec"]
    run("denoise dwi.nii.gz b.nii --overwrite")
    assert Path("b.bval").read_text() == "bval"
    with pytest.warns(UserWarning, match=r"not followed by dwi\.json, dwi\.bval, dwi\.bvec"):
        raised("dwi.nii.gz", "out/*.dcm")


@pytest.mark.parametrize("dtype", ["i2", "u2"])
@pytest.mark.parametrize(
    "suffix", ".nii .nrrd .mrc .npy .mat .mha .mgz .csv .h5 .npz .zarr .tif .dcm .fits".split()
)
def test_a_gap_stays_one_or_is_named(suffix, dtype, run):
    values = np.where(IMAGE > 150, 999, IMAGE.astype(dtype))
    fits.writeto("a.fits", values, fits.Header({"BLANK": 999 - 32768 * (dtype == "u2")}))
    fvcurv.write("a.h5", values, like=fvcurv.read("a.fits"))
    for source in "a.fits", "a.h5":  # the second goes block by block, where it can
        with warnings.catch_warnings(record=True, action="always") as named:
            fvcurv.restore_file(source, f"b{suffix}", model="guided", sigma=10)
        is_named = any("999 stands for no data" in str(one.message) for one in named)
        found = fvcurv.read(f"b{suffix}")
        assert found.lacks(found.data).sum() == (0 if is_named else np.sum(IMAGE > 150))


def test_comments_that_a_mesh_format_cannot_take_back_are_named(run):
    mesh = disc(12)
    mesh.points, mesh.point_data = np.pad(mesh.points, [(0, 0), (0, 1)]), {"u": mesh.points[:, 0]}
    meshio.write("a.avs", mesh)
    Path("a.avs").write_text("# a knee\n" + Path("a.avs").read_text())
    with pytest.warns(UserWarning, match="will lack the source's title and comments"):
        raised("a.avs", "b.avs", field="u")
