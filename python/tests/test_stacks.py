"""The program's TIFF reader, against what tifffile writes."""

import os

import numpy as np
import pytest
import tifffile
from stacks import FRAMES, HEIGHT, WIDTH, needs_program, noise, read, run

pytestmark = needs_program


@pytest.mark.parametrize("seed", range(int(os.environ.get("TIFF_CASES", "80"))))
def test_any_layout_type_and_compression(tmp_path, seed):
    random = np.random.default_rng(seed)

    def either(*options):
        return options[random.integers(len(options))]

    dtype = np.dtype(either("u1", "u1", "u2", "u2", "i1", "i2", "u4", "i4", "f2", "f4", "f8"))
    colours, alpha, is_planar, orientation = either(1, 3), either(0, 0, 1), either(False, True), either(1, *range(1, 9))
    limits = np.iinfo(dtype) if dtype.kind != "f" else np.iinfo(np.int8)
    pixels = random.uniform(limits.min, limits.max, (FRAMES, HEIGHT, WIDTH, colours + alpha)).astype(dtype)
    compression = either(None, "lzw", "zlib", "zstd", "packbits")
    with tifffile.TiffWriter(tmp_path / "in.tif", bigtiff=either(False, True), byteorder=either("<", ">")) as out:
        options = {
            "photometric": "rgb" if colours == 3 else "minisblack",
            "extrasamples": ["unassalpha"] * alpha or None,
            "planarconfig": ("separate" if is_planar else "contig") if colours + alpha > 1 else None,
            "compression": compression,
            "predictor": compression in ("lzw", "zlib", "zstd") and either(False, True),
            "extratags": [(274, "H", 1, orientation)],
            "metadata": None,
            **either({}, {"rowsperstrip": 8}, {"tile": (16, 32)}),
        }
        has_thumbnails = either(False, True)
        for page in pixels:
            if has_thumbnails:
                out.write(np.zeros((HEIGHT, WIDTH), np.uint8), subfiletype=1, metadata=None)
            out.write((page.transpose(2, 0, 1) if is_planar else page).squeeze(), **options)

    wanted = pixels[:, :: -1 if orientation in (3, 4, 6, 7) else 1, :: -1 if orientation in (2, 3, 7, 8) else 1]
    wanted = (wanted.swapaxes(1, 2) if orientation > 4 else wanted)[..., :colours].squeeze()
    found, _ = read(tmp_path, "in.tif", keeps_values=dtype.str[1:] not in ("u1", "u2"))
    assert found.shape == wanted.shape and np.allclose(found, wanted, rtol=1e-6, atol=1e-2)


@pytest.mark.parametrize("options", [{}, {"tile": (16, 16)}, {"compressionargs": {"outcolorspace": "rgb"}}])
def test_jpeg(tmp_path, options):
    ramp = np.indices((FRAMES, HEIGHT, WIDTH)).transpose(1, 2, 3, 0) * [40, 3, 4] + 30
    tifffile.imwrite(tmp_path / "in.tif", ramp.astype(np.uint8), photometric="rgb", compression="jpeg", **options)
    assert np.abs(read(tmp_path, "in.tif")[0] - ramp).mean() < 2


@pytest.mark.parametrize("tile", [None, (16, 32)])
def test_packed_samples_of_12_bits(tmp_path, tile):
    pixels = 30 * noise(FRAMES)
    tifffile.imwrite(tmp_path / "in.tif", pixels, photometric="minisblack", bitspersample=12, tile=tile)
    assert np.array_equal(read(tmp_path, "in.tif")[0], pixels)


@pytest.mark.parametrize("gain", [1, 257])
def test_colour_maps_of_8_and_16_bits(tmp_path, gain):
    indices, colours = noise(FRAMES, dtype=np.uint8), np.random.default_rng(1).integers(0, 256, (3, 256), np.uint16)
    tifffile.imwrite(tmp_path / "in.tif", indices, photometric="palette", colormap=colours * gain)
    assert np.array_equal(read(tmp_path, "in.tif")[0], colours.T[indices])


@pytest.mark.parametrize(
    ("kind", "axes", "timing"),
    [
        ({"imagej": True}, "TZCYX", {"finterval": 0.5}),
        ({"imagej": True, "truncate": True}, "TZCYX", {"finterval": 0.5}),
        ({"ome": True}, "CTZYX", {"TimeIncrement": 500, "TimeIncrementUnit": "ms"}),
        ({"ome": True}, "ZCTYX", {"TimeIncrement": 0.5}),
        ({}, "TCZYX", {}),
    ],
)
def test_channels_and_slices_are_not_time(tmp_path, kind, axes, timing):
    planes = noise(FRAMES, 2, 3)
    stored = planes.transpose(["TCZYX".index(axis) for axis in axes])
    tifffile.imwrite(tmp_path / "in.tif", stored, photometric="minisblack", metadata={"axes": axes, **timing}, **kind)
    found, report = read(tmp_path, "in.tif")
    assert np.array_equal(found, planes[:, 0].max(1)) and report["fps"] == (2 if timing else 25)
    assert all(word in " ".join(report["notices"]) for word in ("2 channels", "3 z-slices"))
    assert np.array_equal(read(tmp_path, "in.tif", "--channel", "2")[0], planes[:, 1].max(1))
    assert "from 1 to 2" in run(tmp_path, "in.tif", "--channel", "3").stderr


def test_several_stacks_are_one_recording_and_files_may_be_named_by_channel(tmp_path):
    planes = noise(2, 3, 5)
    (tmp_path / "run").mkdir()
    for channel, part in np.ndindex(2, 3):
        tifffile.imwrite(tmp_path / f"run/cells_Ch{channel + 1}_{part + 9}.tif", planes[channel, part])
    for channel, flags in enumerate([[], ["--channel=2"]]):
        assert np.array_equal(read(tmp_path, "run", *flags)[0], np.concatenate(planes[channel]))
    assert len(read(tmp_path, "run/cells_Ch2_9.tif", "run/cells_Ch2_10.tif")[0]) == 10


def test_what_cannot_be_read_is_refused_by_its_name(tmp_path):
    for pixels, options, cause in [
        (noise(5), {"compression": "lzma"}, "LZMA"),
        (noise(5, dtype=np.complex64), {}, "complex"),
    ]:
        tifffile.imwrite(tmp_path / "in.tif", pixels, **options)
        done = run(tmp_path, "in.tif")
        assert done.returncode == 1 and "in.tif" in done.stderr and cause in done.stderr


def test_mangled_files_never_crash(tmp_path):
    random = np.random.default_rng(3)
    for case in range(int(os.environ.get("TIFF_CASES", "80"))):
        options = {"compression": [None, "lzw", "zstd", "jpeg"][case % 4], "tile": (16, 16) if case % 3 else None}
        if case % 8 == 0:
            stated = {"axes": "TYX", "unit": "um", "finterval": 2}
            options = {"imagej": True, "resolution": (4, 3), "metadata": stated}
        tifffile.imwrite(tmp_path / "in.tif", noise(2, dtype=np.uint8), **options)
        damaged = np.fromfile(tmp_path / "in.tif", np.uint8)
        damaged[random.integers(8, 500, 4)] = random.integers(0, 256, 4)
        damaged.tofile(tmp_path / "in.tif")
        done = run(tmp_path, "in.tif", "--masks=masks.tif")
        assert done.returncode in (0, 1, 3) and "panicked" not in done.stderr, (case, done.stderr)
