"""Files of interferometers, wavefront sensors, design programs and cameras."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import facesheet
from support.case_files import case_file

FULL, MASKED = (0, 100.816, 20.596), (0.3125, 55.51, 12.816)
NM = np.array([[100.0, 250, -75, np.nan], [12.5, 0, 400, 8], [-300, 50, 25, 1]])
FRAME = np.random.default_rng(0).integers(0, 256, (5, 7), "u1")


@pytest.mark.parametrize(
    ("words", "figures"),
    [
        ("nm_no_unit.fits --unit nm", FULL),
        ("metres_no_unit.fits --unit m", FULL),
        ("zero_padded.fits", MASKED),
        ("masked_fits_big_fill.fits", MASKED),
        ("masked_fits_finite_fill.fits --array PRIMARY --unit m", MASKED),
        ("4d_with_gaps.h5", MASKED),
        ("4d_no_gaps.h5", FULL),
        ("codev.int", MASKED),
        ("zygo.asc", MASKED),
        ("zygo.xyz", MASKED),
        ("thorlabs_like.csv", MASKED),
        ("thorlabs_like_grid_only.csv", MASKED),
    ],
)
def test_the_cases_that_hold_a_surface(cli, words, figures):
    name, *flags = words.split()
    shown = json.loads(cli("show", case_file(name), "--json", *flags).out)
    assert shown["shape"] == [8, 8]
    found = [shown[key] for key in ("invalid_fraction", "pv_nm", "rms_nm")]
    assert found == pytest.approx(figures, abs=2e-3)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("zernike_list.csv", "target.terms_file"),
        ("zernike_nm_list.csv", "target.terms_file"),
        ("line_scan.txt", "line scan"),
        ("nm_no_unit.fits", "--unit nm"),
        ("metres_no_unit.fits", "--unit m."),
        ("palette.tif --unit nm", "palette"),
        ("sh_frame.png", "camera's frame"),
    ],
)
def test_the_cases_that_are_refused(cli, words, cause):
    name, *flags = words.split()
    result = cli("show", case_file(name), *flags)
    assert result.status == 2
    assert cause in result.err


def test_the_cases_frames():
    png, bmp = (facesheet.read_array(case_file(f"sh_frame.{s}")).values for s in ("png", "bmp"))
    assert (png.dtype, png.ndim) == (np.uint8, 2)
    assert_array_equal(png, bmp)


def zygo_header(kind, origin="0 0", resolution=1):
    return (
        f'Zygo {kind}\n1 8 1 5 "Mon Jan 01 00:00:00 2001"\n0 0 2 1 1 255\n{origin} 4 3\n'
        f'"part # 7\0\0"\n""\n""\n0 0.5 5.12e-007 0 2 0 1e-005 0\n640 480 0 0 0 0 ""\n{"0 " * 10}\n'
        f'{resolution} 0 0 0 0 0 0 0 0\n0 ""\n1 0\n#\n'
    )


def zygo_asc(resolution=1, per_nm=64):
    counts = np.nan_to_num(NM * per_nm, nan=2147483640).astype(int).ravel()
    body = " ".join(map(str, counts[:10])) + " \n" + " ".join(map(str, counts[10:]))
    return zygo_header("ASCII Data File - Format 2", "9 5", resolution) + f"7 7\n#\n{body}\n#\n"


def zygo_xyz(left, top):
    points = (f"{left + c} {top + r} {z / 1e3}\n" for (r, c), z in np.ndenumerate(NM))
    body = "".join(points).replace("nan", "No Data")
    return zygo_header("XYZ Data File - Format 1", "139 38") + body + "#\n"


def code_v(keywords="GRD 4 3 SUR WVL 0.5 SSZ 1000. NDA -32768", between=" "):
    counts = [f"{count:+.0f}" for count in np.nan_to_num(2 * NM, nan=-32768).ravel()]
    return f"! 2 2\n1 2 3\n{keywords}\n{between.join(counts[:5])}\n{between.join(counts[5:])}\n"


def thorlabs(unit="[µm]", per_nm=1e-3):
    rows = (f"{r * 0.15:.3f}, " + "".join(f"{z * per_nm}, " for z in NM[r]) for r in range(3))
    return (
        "*** INSTRUMENT ***\nWavelength [nm], 633\n\n*** ZERNIKE FIT ***\n1, 0, 0, 0.1\n\n"
        f"*** WAVEFRONT ***\nWavefront {unit}\nSpots X, 4\nSpots Y, 3\n"
        "y / x [mm], 0.000, 0.150, 0.300, 0.450, \n" + "\n".join(rows) + "\n\n*** POWER ***\n1, 2\n"
    )


TEXTS = {
    "asc": zygo_asc(),
    "asc of high resolution": zygo_asc(2, 256),
    "xyz from the camera's corner": zygo_xyz(139, 38),
    "xyz from the map's corner": zygo_xyz(0, 0),
    "int": code_v(),
    "int in another order": code_v("grd 4 3 wfr nnb nda -32768 ssz 1e3 xsc 1 wvl .5 ! remark"),
    "int in tight columns": code_v(between=""),
    "int in decimals": code_v().replace("+200", "2.0E+2"),
    "Thorlabs": thorlabs(),
    "Thorlabs with empty cells": thorlabs().replace("nan", ""),
    "Thorlabs without stars": thorlabs().replace("*", ""),
    "Thorlabs in nm": thorlabs("[nm]", 1),
    "Thorlabs in Europe": thorlabs().replace(",", ";").replace(".", ","),
}


@pytest.mark.parametrize("kind", TEXTS)
@pytest.mark.parametrize(("encoding", "end"), [("cp1252", "\r\n"), ("utf-16", "\n")])
def test_text_formats_however_they_are_saved_and_named(kind, encoding, end):
    Path("map.txt").write_bytes(TEXTS[kind].replace("\n", end).encode(encoding))
    assert_allclose(facesheet.read_surface("map.txt"), NM / 1e3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (zygo_asc()[:-12], "cut short"),
        (zygo_asc(3), "resolution code"),
        (zygo_asc().replace("9 5 4 3", "0 0 60000 60000"), "limit"),
        (zygo_xyz(0, 0)[:-20], "cut short"),
        (zygo_xyz(70, 0), "no pixels of a map"),
        (code_v()[:-9], "counts for a grid"),
        (code_v("GRD 4 3 SUR SSZ 1000"), "no WVL"),
        (code_v("GRD 4 3 SUR"), "no WVL"),
        (code_v("GRD 4 3 FIL SSZ 1000"), "intensities"),
        (code_v("ZFR 12 SUR WVL 0.5 SSZ 1"), "coefficients"),
        (thorlabs("[waves]"), "height of one"),
        (thorlabs().replace("WAVEFRONT", "SPOTS"), "no wavefront grids"),
        (thorlabs().replace("Spots Y, 3", "Spots Y, 5"), "cut short"),
    ],
    ids=lambda text: text[-16:],
)
def test_text_formats_that_cannot_be_trusted(text, cause):
    Path("map.txt").write_text(text, "utf-8")
    with pytest.raises(facesheet.InputError, match=cause):
        facesheet.read_surface("map.txt")


def test_a_wavefront_is_said_to_be_one(caplog):
    for text in (thorlabs(), TEXTS["int in another order"]):
        caplog.clear()
        Path("map.txt").write_text(text, "utf-8")
        facesheet.read_surface("map.txt")
        assert "wavefront = true" in caplog.text


def four_d(units, wavelength, per_nm):
    with h5py.File("map.h5", "w") as file:
        heights = np.nan_to_num(NM * per_nm, nan=np.finfo("f4").max).astype("f4")
        file["measurement0/genraw/data"] = heights
        file["measurement0/genraw"].attrs.update(
            height_units=units, wavelength=wavelength, wedge=0.5
        )
        file["measurement0/Detectormask"] = file["measurement0/frames/frame0/data"] = np.eye(3, 4)


def test_4d_files_give_their_map_among_other_arrays():
    waves = [("wv", text, 1 / 658) for text in ("658 nm", "0,658 microns", "6.58E-07 m")]
    for stored in [*waves, ("nm", "633 nm", 1)]:
        four_d(*stored)
        assert_allclose(facesheet.read_surface("map.h5"), NM / 1e3, rtol=1e-6)
    assert_array_equal(facesheet.read_array("map.h5", "Detectormask").values, np.eye(3, 4))
    four_d("wv", "", 1 / 658)
    with pytest.raises(facesheet.InputError, match="height of one"):
        facesheet.read_surface("map.h5")


@pytest.mark.parametrize("height", [0, 1e-7])
@pytest.mark.parametrize(
    ("name", "flag"), [(None, np.int64(1)), (None, np.uint8(255)), ("MASK", np.uint8(1))]
)
def test_a_masked_fits_file(name, flag, height):
    y, x = np.mgrid[-1:1:9j, -1:1:12j]
    outside = np.hypot(x, y) > 1
    metres = np.where(outside, 1e-7, height) * (x + y**2)
    mask = fits.ImageHDU(outside * flag, name=name)
    fits.HDUList([fits.PrimaryHDU(metres), mask]).writeto("map.fits")
    assert_allclose(
        facesheet.read_surface("map.fits", "m"), np.where(outside, np.nan, 1e6 * metres)
    )


@pytest.mark.parametrize("suffix", ["png", "bmp"])
@pytest.mark.parametrize("mode", ["L", "RGB", "RGBA", "P"])
def test_grey_frames_however_they_are_stored(suffix, mode):
    image = Image.fromarray(FRAME).convert(mode)
    if mode == "P":  # as an optimiser reorders it
        image = image.remap_palette(list(range(256))[::-1])
    image.save(f"frame.{suffix}")
    assert_array_equal(facesheet.read_array(f"frame.{suffix}").values, FRAME)


def test_a_png_of_sixteen_bits():
    Image.fromarray(FRAME.astype("u2") * 257).save("frame.png")
    values = facesheet.read_array("frame.png").values
    assert values.dtype == np.uint16
    assert_allclose(facesheet.read_surface("frame.png", "0.01 nm"), FRAME * 257e-5)


def test_pictures_hold_no_heights():
    colours = np.random.default_rng(0).integers(0, 256, (3, 256))
    tifffile.imwrite("palette.tif", FRAME, colormap=(257 * colours).astype("u2"))
    assert_array_equal(facesheet.read_array("palette.tif").values, FRAME)
    coloured = Image.fromarray(colours.T.astype("u1")[FRAME])
    coloured.save("colour.bmp")
    coloured.quantize().save("palette.png")
    for name in ("palette.tif", "palette.png", "colour.bmp"):
        with pytest.raises(facesheet.InputError, match="picture"):
            facesheet.read_surface(name, "nm")


def test_a_title_is_not_taken_for_a_bitmap():
    Path("flat.txt").write_text("BMC flat\n0.5\n0.25\n")
    assert_array_equal(facesheet.read_array("flat.txt").values, [0.5, 0.25])
