"""A stack's values, calibration and times, on the way in and on the way out."""

import struct

import cv2
import numpy as np
import pytest
import tifffile
from stacks import FRAMES, HEIGHT, WIDTH, needs_program, noise, read, run

pytestmark = needs_program

GREEN = np.outer([0, 257, 0], np.arange(256)).astype(np.uint16)


def spot(ground, level, dtype=np.uint16):
    """A square of one level crosses a ground of another."""
    pages = ground + np.random.default_rng(1).normal(0, abs(level - ground) / 100, (40, 64, 96))
    for t, page in enumerate(pages):
        page[26:38, 2 * t : 2 * t + 12] += level - ground
    return pages.astype(dtype)


def succeed(folder, *arguments):
    done = run(folder, *arguments)
    assert done.returncode == 0, done.stderr


def picture_of(video, frame=20):
    capture = cv2.VideoCapture(str(video))
    return [capture.read()[1] for _ in range(frame + 1)][-1].astype(int)


def ome(inside, uuid=1):
    return f'<?xml version="1.0"?><OME xmlns="x" UUID="urn:{uuid}">{inside}</OME>'


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_every_output_stack_has_the_calibration(tmp_path, kind, dtype):
    stated = {
        "imagej": {"resolution": (4, 4), "metadata": {"axes": "TYX", "unit": "um", "finterval": 500, "tunit": "ms"}},
        "ome": {"metadata": {"axes": "TYX", "PhysicalSizeX": 0.25, "PhysicalSizeY": 0.25, "TimeIncrement": 0.5}},
    }
    tifffile.imwrite(tmp_path / "in.tif", spot(60, 200, dtype), **{kind: True}, **stated[kind])
    succeed(tmp_path, "in.tif", "--out=bg.tif", "--fg=fg.ome.tif", "--masks=masks.tif", "--plate=plate.tif")
    for name in ("bg.tif", "masks.tif"):
        with tifffile.TiffFile(tmp_path / name) as stack:
            assert (stack.series[0].axes, len(stack.pages), stack.pages[-1].resolution) == ("TYX", 40, (4, 4))
            assert (stack.imagej_metadata["finterval"], stack.imagej_metadata["unit"]) == (0.5, "um")
            # ImageJ reads only the first directory.
            assert stack.series[0].dataoffset is not None
    with tifffile.TiffFile(tmp_path / "fg.ome.tif") as stack:
        assert stack.series[0].axes == "TYX" and stack.asarray().shape == (40, 64, 96)
        assert all(text in stack.ome_metadata for text in ('PhysicalSizeX="0.25"', 'TimeIncrement="0.5"'))
    with tifffile.TiffFile(tmp_path / "plate.tif") as plate:
        assert (plate.pages[0].resolution, plate.imagej_metadata["unit"]) == ((4, 4), "um")
        assert plate.asarray().dtype == dtype and abs(plate.asarray().mean() - 60) < 1


def test_scaling_changes_the_pixel_size_and_a_guessed_rate_is_not_stated(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", spot(60, 200), resolution=(4000, 4000), resolutionunit="centimeter")
    succeed(tmp_path, "in.tif", "--scale=48x16", "--masks=masks.tif")
    with tifffile.TiffFile(tmp_path / "masks.tif") as stack:
        assert stack.pages[0].get_resolution("centimeter") == (2000, 1000) and "finterval" not in stack.imagej_metadata


@pytest.mark.parametrize(
    ("options", "ground"),
    [
        ({"imagej": True, "colormap": GREEN}, [0, 60, 0]),
        ({"colormap": GREEN[[1, 1, 1], ::-1]}, [195] * 3),
        ({"photometric": "miniswhite"}, [195] * 3),
    ],
)
def test_a_lut_shows_the_values_and_does_not_change_them(tmp_path, options, ground):
    tifffile.imwrite(tmp_path / "in.tif", spot(60.5, 200, np.uint8), **options)
    succeed(tmp_path, "in.tif", "--out=bg.tif", "--preview=preview.mp4", "--masks=masks.tif")
    with tifffile.TiffFile(tmp_path / "bg.tif") as found, tifffile.TiffFile(tmp_path / "in.tif") as source:
        assert found.asarray().shape == (40, 64, 96) and abs(found.asarray().mean() - 60) < 1
        assert found.pages[0].photometric == source.pages[0].photometric
        assert np.array_equal(found.pages[0].colormap, source.pages[0].colormap)
    with tifffile.TiffFile(tmp_path / "masks.tif") as masks:
        assert masks.pages[0].photometric == tifffile.PHOTOMETRIC.MINISBLACK
    preview = picture_of(tmp_path / "preview.mp4")
    assert np.abs(preview[8, 96 + 20] - ground).max() < 6 and preview[8, 2 * 96 + 20].max() < 6


@pytest.mark.parametrize(("ground", "level"), [(400, 1500), (60, 200), (5000, 9000), (30000, 30200)])
def test_a_few_bits_of_sixteen_can_be_seen_in_videos(tmp_path, ground, level):
    tifffile.imwrite(tmp_path / "in.tif", spot(ground, level))
    succeed(tmp_path, "in.tif", "--preview=preview.mp4", "--fg=fg.mp4", "--out=bg.mkv")
    preview = picture_of(tmp_path / "preview.mp4")
    assert preview[32, 46].min() - preview[8, 46].max() > 50 and picture_of(tmp_path / "fg.mp4")[32, 46].min() > 50
    assert abs(picture_of(tmp_path / "bg.mkv").mean() - ground / 257) <= 1


@pytest.mark.parametrize(("ground", "level", "dtype"), [(2000, 900, np.uint16), (150, 90, np.uint8)])
def test_the_residual_keeps_its_sign(tmp_path, ground, level, dtype):
    tifffile.imwrite(tmp_path / "in.tif", spot(ground, level, dtype))
    for name in ("fg.tif", "fg.npy", "fg"):
        succeed(tmp_path, "in.tif", "--foreground=residual", "--fg", name)
    signed, zero = tifffile.imread(tmp_path / "fg.tif"), (np.iinfo(dtype).max + 1) // 2
    assert np.array_equal(signed, np.load(tmp_path / "fg.npy")) and abs(np.median(signed)) <= 1
    assert signed[20, 28:36, 42:50].mean() == pytest.approx(level - ground, rel=0.03)
    assert np.array_equal(cv2.imread(str(tmp_path / "fg/fg000021.png"), cv2.IMREAD_UNCHANGED), zero + signed[20])


@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
@pytest.mark.parametrize("pause", [60, 40_000])
def test_stated_times_are_used_as_they_are(tmp_path, dtype, pause):
    times = 7 + np.arange(40) / 10 + pause * (np.arange(40) >= 30)
    metadata = {"axes": "TYX", "TimeIncrement": 1, "Plane": {"DeltaT": times.tolist()}}
    tifffile.imwrite(tmp_path / "in.ome.tif", spot(400, 1500, dtype), metadata=metadata)
    succeed(tmp_path, "in.ome.tif", "--masks=masks.ome.tif", "--out=bg.mp4")
    for name in ("in.ome.tif", "masks.ome.tif"):
        _, report = read(tmp_path, name, "--start=2s", keeps_values=dtype == np.float32 and name == "in.ome.tif")
        assert (report["frames"], report["fps"]) == (20, 10)
        assert report["time_range"] == pytest.approx([2, 3.9 + pause], abs=1e-3)


def test_a_companion_file_is_followed_and_is_needed(tmp_path):
    planes = noise(2, FRAMES)
    links = "".join(
        f'<TiffData FirstC="{c}" PlaneCount="{FRAMES}"><UUID FileName="{name}.ome.tif">urn:{name}</UUID></TiffData>'
        for c, name in enumerate("ab")
    )
    pixels = f'<Pixels DimensionOrder="XYTCZ" SizeC="2" SizeZ="1" SizeT="{FRAMES}">{links}</Pixels>'
    (tmp_path / "set.companion.ome").write_text(ome(f"<Image>{pixels}</Image>"), encoding="utf-8-sig")
    for name, pages in zip("ab", planes):
        stub = ome('<BinaryOnly MetadataFile="set.companion.ome" UUID="urn:1"/>', name)
        options = {"description": stub, "metadata": None, "ome": False, "photometric": "minisblack"}
        tifffile.imwrite(tmp_path / f"{name}.ome.tif", pages, **options)
    for inputs in (["a.ome.tif", "b.ome.tif"], ["set.companion.ome"]):
        assert np.array_equal(read(tmp_path, *inputs, "--channel=2")[0], planes[1])
    (tmp_path / "set.companion.ome").unlink()
    done = run(tmp_path, "a.ome.tif")
    assert done.returncode == 1 and "a.ome.tif" in done.stderr and "set.companion.ome" in done.stderr


def write_scanimage(path, pages, settings, in_software=True):
    with tifffile.TiffWriter(path, bigtiff=True) as out:
        for index, page in enumerate(pages.reshape(-1, HEIGHT, WIDTH)):
            own = f"frameNumbers = {index // 2 + 1}\nframeTimestamps_sec = {index // 2 / 8}\n"
            texts = {"description": own, "software": settings} if in_software else {"description": settings}
            out.write(page, metadata=None, **texts)


@pytest.mark.parametrize(
    ("settings", "in_software", "slices", "flyback"),
    [
        ("SI.hChannels.channelSave = [1;3]\nSI.hStackManager.enable = false\nSI.hStackManager.numSlices = 9", 1, 1, 0),
        ("scanimage.SI4.channelsSave = [1 2]\nscanimage.SI4.scanFrameRate = 8\n", 0, 1, 0),
        ("state.acq.numberOfChannelsSave=2\rstate.acq.frameRate=8\rstate.acq.numberOfZSlices=1\r", 0, 1, 0),
        (
            "SI.hChannels.channelSave = [1;2]\nSI.hFastZ.enable = true\nSI.hFastZ.numFramesPerVolume = 4\n"
            "SI.hStackManager.numSlices = 3\n",
            1,
            3,
            1,
        ),
    ],
)
def test_scanimage_channels_and_slices_are_not_time(tmp_path, settings, in_software, slices, flyback):
    planes = noise(FRAMES, slices + flyback, 2)
    write_scanimage(tmp_path / "in.tif", planes, settings, in_software)
    found, report = read(tmp_path, "in.tif", "--channel=2")
    assert np.array_equal(found, planes[:, :slices, 1].max(1)) and report["fps"] == 8 / (slices + flyback)


def test_a_layout_that_is_not_understood_is_refused(tmp_path):
    def write_lsm(slices, times):
        header = struct.pack("<I6i", 0x0400494C, 500, WIDTH, HEIGHT, slices, 1, times).ljust(500, b"\0")
        tifffile.imwrite(tmp_path / "in.lsm", noise(6), metadata=None, extratags=[(34412, "B", 500, header, True)])

    write_lsm(1, 6)
    assert np.array_equal(read(tmp_path, "in.lsm")[0], noise(6))
    write_lsm(3, 2)
    repeats = "SI.hChannels.channelSave = 1\nSI.hStackManager.numSlices = 2\nSI.hStackManager.framesPerSlice = 3"
    write_scanimage(tmp_path / "repeats.tif", noise(6), repeats)
    tifffile.imwrite(tmp_path / "cut.tif", noise(6), description=ome("<Image")[:-3], metadata=None)
    for name, cause in [("in.lsm", "3 z-slices"), ("repeats.tif", "3 frames at each"), ("cut.tif", "OME description")]:
        done = run(tmp_path, name)
        assert done.returncode == 1 and name in done.stderr and cause in done.stderr
