"""Files that other libraries and programs wrote."""

import json
import struct
import subprocess
import sys
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import facesheet
from support import real_file

NM = np.array([[100.0, 250, -75, np.nan], [12.5, 0, 400, 8], [-300, 50, 25, 1]])
NO_DATA = 0x7FFFFFF8


def fits_file(path):
    fits.writeto(path, NM, fits.Header({"BUNIT": "nm"}))


def fits_extension(path):
    counts = np.nan_to_num(2 * NM, nan=-32768).astype("i2")
    image = fits.ImageHDU(counts)
    image.header.update(BSCALE=0.5, BLANK=-32768, BUNIT="nm")
    fits.HDUList([fits.PrimaryHDU(), image]).writeto(path)


def hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("scan/heights", data=NM, compression="gzip")
        file["scan/x"] = np.arange(4.0)
        file["scan"].attrs["Units"] = np.bytes_("nm")


def mat5(path):
    scipy.io.savemat(path, {"Z": NM, "unit": "nm", "wavelength": 632.8}, do_compression=True)


def mat5_struct(path):
    scipy.io.savemat(path, {"scan": {"Z": NM, "units": "nm", "notes": {"by": "me"}}})


def mat73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["Z"], file["unit"] = NM.T, np.array([[ord("n")], [ord("m")]], "u2")
        file["Z"].attrs["MATLAB_class"] = np.bytes_("double")
        file["unit"].attrs["MATLAB_class"] = np.bytes_("char")
        file["#refs#/a"] = np.zeros((5, 5))
    with Path(path).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file, Platform: PCWIN64".ljust(124) + b"\0\2IM")


def tiff(path):
    tifffile.imwrite(path, NM.astype("f4"), metadata={"unit": "nm"}, compression="zlib")


def metropro(path, opening=(0x881B036F, 1, 834), code=1, sign=0):
    header = bytearray(opening[2])
    struct.pack_into(">IHI", header, 0, *opening)
    struct.pack_into(">I4xHHI", header, 60, 10, 4, 3, 48)
    struct.pack_into(">ff4xf", header, 164, 0.5, 512e-9, 2.0)
    struct.pack_into(">H12xH", header, 218, code, sign)
    counts = np.nan_to_num(NM * {0: 8, 1: 64, 2: 256}.get(code, 1), nan=NO_DATA)
    Path(path).write_bytes(header + bytes(10) + counts.astype(">i4").tobytes())


def datx(path, unit="Fringes"):
    with h5py.File(path, "w") as file:
        file["Data/Intensity/{A1}"] = np.ones((3, 4))
        file["Data/Surface/{B2}"] = np.nan_to_num(NM / (250 if unit == "Fringes" else 1), nan=1e308)
        file["Data/Surface/{B2}"].attrs.update(
            {
                "No Data": [1e308],
                "Unit": np.array([unit], "S"),
                "Wavelength": [400e-9],
                "Interferometric Scale Factor": [0.5],
                "Obliquity Factor": [1.25],
            }
        )


def npz(path):
    np.savez_compressed(path, heights_nm=NM)


WRITERS = {
    "image.fits": fits_file,
    "image.fits.gz": fits_file,
    "extension.fit": fits_extension,
    "scan.h5": hdf5,
    "v5.mat": mat5,
    "struct.mat": mat5_struct,
    "v73.mat": mat73,
    "float.tif": tiff,
    "first.dat": metropro,
    "second.dat": lambda path: metropro(path, (0x881B0370, 2, 834), code=0),
    "third.dat": lambda path: metropro(path, (0x881B0371, 3, 4096), code=2),
    "fringes.datx": datx,
    "heights.datx": lambda path: datx(path, "NanoMeters"),
    "arrays.npz": npz,
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_surface_whatever_it_is_called(name):
    WRITERS[name](name)
    path = Path(name)
    for alias in [name, name.upper()] + ["misnamed.csv"] * (path.suffix != ".gz"):
        path = path.rename(alias)
        assert_allclose(facesheet.read_surface(path), NM / 1e3, rtol=1e-6)


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("kept", [0.02, 0.4, 0.8])
def test_a_file_that_is_cut_short_is_refused(cli, name, kept):
    WRITERS[name](name)
    whole = Path(name).read_bytes().rstrip(b"\0")
    Path(name).write_bytes(whole[: int(kept * len(whole))])
    result = cli("show", name)
    assert result.status == 2
    assert name in result.err


def test_the_real_zygo_file(cli):
    path = real_file("sensors", "zygo", "valid_zygo_dat_file.dat")
    shown = json.loads(cli("show", path, "--json").out)
    assert shown["shape"] == [432, 425]
    assert shown["invalid_fraction"] == 47241 / 183600
    assert (shown["pv_nm"], shown["rms_nm"]) == pytest.approx((330.700, 44.591), abs=1e-3)
    nm = 1e3 * facesheet.read_surface(path)
    pixels = nm[[100, 300, 146, 401], [200, 200, 387, 268]]
    assert_allclose(pixels, [-16.434, -1.120, -250.519, 80.181], atol=1e-3)


def test_real_fits_files():
    frame = facesheet.read_array(real_file("sensors", "shack_hartmann", "auto_wfs_0037_ave.fits"))
    assert (frame.values.dtype, frame.values[100, 200]) == (np.int16, -93)
    path = real_file("bmc", "catkit", "kiloCdm_2Dmask.fits")
    kilo = facesheet.Layout.from_mask(fits.getdata(path))
    assert_array_equal(facesheet.read_command(path, kilo), np.ones(952))


@pytest.mark.parametrize(
    ("name", "array"),
    [
        ("testmatrix_4.2c_SOL2", [[1, 2, 3, 4, 5], [2, 0, 0, 0, 0], [3, 0, 0, 0, 0]]),
        ("testmatrix_6.1_SOL2", [[1, 2, 3, 4, 5], [2, 0, 0, 0, 0], [3, 0, 0, 0, 0]]),
        ("test3dmatrix_7.4_GLNX86", np.arange(1, 25).reshape((2, 3, 4), order="F")),
        ("testhdf5_7.4_GLNX86", [np.arange(9) * np.pi / 4]),
    ],
)
def test_files_that_matlab_itself_wrote(name, array):
    path = Path(scipy.io.matlab.__file__).parent / "tests" / "data" / f"{name}.mat"
    if not path.exists():
        pytest.skip("this SciPy was installed without its test data")
    values = facesheet.read_array(path).values
    assert values.shape == np.shape(array)
    assert_allclose(values, array)


def test_zygo_files_that_cannot_be_trusted(cli):
    metropro("code.dat", code=7)
    metropro("header.dat", (0x881B036F, 2, 834))
    datx("unit.datx", "Angles")
    hdf5("other.datx")
    causes = {"code.dat": "code is 7", "header.dat": "formats 1, 2 and 3"}
    for name, cause in {**causes, "unit.datx": "'Angles'", "other.datx": "Data/Surface"}.items():
        result = cli("show", name)
        assert result.status == 2
        assert cause in result.err
    metropro("sign.dat", sign=1)
    assert "sign flag" in cli("show", "sign.dat").err


def test_a_dat_may_be_text():
    np.savetxt("table.dat", NM / 1e3)
    assert_array_equal(facesheet.read_surface("table.dat"), NM / 1e3)


def test_several_arrays_are_named_and_one_can_be_chosen(cli):
    maps = {"before": np.ones((2, 3)), "after": np.eye(3)}
    scipy.io.savemat("two.mat", {"scan": maps})
    images = [fits.ImageHDU(values, name=name) for name, values in maps.items()]
    fits.HDUList([fits.PrimaryHDU(), *images]).writeto("two.fits")
    with h5py.File("two.h5", "w") as file:
        file.create_group("scan").update(maps)
    for name in ("two.mat", "two.fits", "two.h5"):
        refusal = cli("show", name).err.lower()
        assert all(word in refusal for word in ("before", "after", "--array"))
        assert_array_equal(facesheet.read_surface(name, name="after"), np.eye(3))


def test_tiffs_from_cameras():
    counts = np.random.default_rng(0).integers(0, 4096, (3, 5, 6), dtype="u2")
    first, *others = map(Image.fromarray, counts)
    first.save("lzw.tif", compression="tiff_lzw", save_all=True, append_images=others)
    for frame in counts:
        tifffile.imwrite("appended.tif", frame, append=True)
    tifffile.imwrite("imagej.tif", counts, imagej=True, metadata={"unit": "mm"})
    for name in ("lzw.tif", "appended.tif", "imagej.tif"):
        data = facesheet.read_array(name)
        assert_array_equal(data.values, counts)
        assert data.unit is None
    Image.new("RGB", (6, 5), (9, 9, 9)).save("grey.tif")
    assert_array_equal(facesheet.read_array("grey.tif").values, np.full((5, 6), 9))
    Image.new("RGB", (6, 5), (9, 0, 0)).save("red.tif")
    with pytest.raises(facesheet.InputError, match="colour"):
        facesheet.read_array("red.tif")


def test_unsigned_counts_in_fits_stay_unsigned():
    fits.writeto("frame.fits", np.array([[0, 40000], [65535, 1]], "u2"))
    values = facesheet.read_array("frame.fits").values
    assert (values.dtype, values.tolist()) == (np.uint16, [[0, 40000], [65535, 1]])


def test_small_files_that_announce_huge_arrays_are_refused(cli):
    with h5py.File("huge.h5", "w") as file:
        file.create_dataset("z", (60000, 60000), "f8", compression="gzip")
    header = fits.PrimaryHDU(NM).header
    header.update(NAXIS1=60000, NAXIS2=60000)
    header.tofile("huge.fits")
    scipy.io.savemat("huge.mat", {"z": NM})
    small, huge = struct.pack("<ii", 3, 4), struct.pack("<ii", 60000, 60000)
    Path("huge.mat").write_bytes(Path("huge.mat").read_bytes().replace(small, huge, 1))
    Image.new("L", (4, 3)).save("huge.tif")
    with tifffile.TiffFile("huge.tif", mode="r+b") as file:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            file.pages[0].tags[tag].overwrite(60000)
    for name in ("huge.h5", "huge.fits", "huge.mat", "huge.tif"):
        result = cli("show", name)
        assert result.status == 2
        assert "60000 × 60000 is larger than the limit" in result.err


def test_a_variable_that_unpacks_to_more_than_it_announces_is_refused():
    scipy.io.savemat("plain.mat", {"z": NM})
    plain = Path("plain.mat").read_bytes()
    packed = zlib.compress(plain[128:] + bytes(10**6))
    Path("swollen.mat").write_bytes(plain[:128] + struct.pack("<II", 15, len(packed)) + packed)
    with pytest.raises(facesheet.InputError, match="larger than its header says"):
        facesheet.read_array("swollen.mat")


@pytest.mark.parametrize("code", [0, 14, 200])
def test_a_damaged_type_code_does_not_reach_scipy(cli, code):
    mat5_struct("scan.mat")
    sound, damaged = (struct.pack("<II", kind, NM.nbytes) for kind in (9, code))
    Path("scan.mat").write_bytes(Path("scan.mat").read_bytes().replace(sound, damaged))
    result = cli("show", "scan.mat")
    assert result.status == 2
    assert "damaged" in result.err


def test_no_library_loads_until_it_is_needed():
    code = "import sys, facesheet_formats; print(*{'astropy', 'h5py', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b""
