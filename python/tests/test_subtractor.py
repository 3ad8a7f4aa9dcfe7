import os
import subprocess
from pathlib import Path

import cv2
import numpy as np
import pytest
from footage import HEIGHT, WIDTH, f_measure, film, masks_of

import reprocs


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame,
        lambda frame: cv2.cvtColor(frame, cv2.COLOR_BGR2GRAY),
        lambda frame: frame[..., 1:2],
        lambda frame: frame.astype(np.uint16) * 257,
        lambda frame: frame[..., 1].astype(np.uint16) * 16,
    ],
)
def test_masks_come_from_the_first_frame_on(convert):
    frames, truths = zip(*film(80, enters=2))
    subtractor = reprocs.Subtractor()
    masks = masks_of(map(convert, frames), subtractor)
    assert masks.dtype == np.uint8 and set(np.unique(masks)) == {0, 255} and not masks[0].any()
    assert f_measure(zip(masks > 0, truths)) > 0.9
    background, empty = subtractor.getBackgroundImage(), convert(frames[0])
    assert (background.shape, background.dtype) == (empty.shape, empty.dtype)
    assert np.abs(background.astype(float) - empty).mean() < 0.02 * empty.mean()


@pytest.mark.parametrize(
    "rearrange",
    [
        np.asfortranarray,
        lambda frame: frame[::-1, ::-1, ::-1].copy()[::-1, ::-1, ::-1],
        lambda frame: np.repeat(frame, 2, axis=1)[:, ::2],
        lambda frame: np.pad(frame, ((3, 3), (5, 5), (0, 0)))[3:-3, 5:-5],
        lambda frame: np.dstack([frame, frame[..., :1]]),
        lambda frame: frame.astype(">u2"),
    ],
)
def test_strides_and_byte_order_make_no_difference(rearrange):
    frames = [frame.astype(np.uint16) * 257 for frame, _ in film(30, enters=10)]
    assert np.array_equal(masks_of(map(rearrange, frames)), masks_of(frames))


def test_a_rate_of_zero_freezes_and_a_rate_of_one_starts_again():
    frames = [frame for frame, _ in film(120, enters=0)]
    parked = [frames[20]] * 60
    for rate, is_still_seen in [(-1, False), (0, True)]:
        subtractor = reprocs.Subtractor(t_train=10, absorb_seconds=0.5)
        masks_of(frames[-20:], subtractor)
        assert masks_of(parked, subtractor, learningRate=rate)[-1].any() == is_still_seen
    assert not subtractor.apply(frames[20], None, 1).any()


def test_the_mask_goes_to_a_given_array():
    mask = np.ones((HEIGHT, WIDTH), np.uint8)
    assert reprocs.Subtractor().apply(next(film(1))[0], mask) is mask and not mask.any()


def test_settings_are_those_of_the_command_line(tmp_path):
    frames = [frame for frame, _ in film(60)]
    (tmp_path / "left.toml").write_text("[input]\nwatch = [[0, 0, 40, 96]]")
    rectangle = [(0, 0, 40, 96)]
    for arguments in [
        {"config": tmp_path / "left.toml"},
        {"watch": np.array(rectangle)},
        {"input": {"watch": rectangle}},
        {"input.watch": rectangle},
    ]:
        masks = masks_of(frames, reprocs.Subtractor(**arguments))
        assert masks[..., :40].any() and not masks[..., 40:].any()
    assert masks_of(frames, reprocs.Subtractor("paper", t_train=15, rank=2))[-1].any()


@pytest.mark.skipif("REPROCS" not in os.environ, reason="REPROCS does not name the program")
@pytest.mark.parametrize("model_pixels", [0, 4000])
def test_the_command_line_gives_the_same_masks(tmp_path, model_pixels):
    def separate(*flags):
        command = [os.environ["REPROCS"], "separate", "in%03d.png", "--overwrite", "--masks", "masks.npy", *flags]
        subprocess.run(command, cwd=tmp_path, check=True)
        return np.load(tmp_path / "masks.npy")

    frames = [frame for frame, _ in film(90)]
    for t, frame in enumerate(frames, 1):
        cv2.imwrite(str(tmp_path / f"in{t:03}.png"), frame)
    grid = f"--set=scene.model_pixels={model_pixels}"
    subtractor = reprocs.Subtractor(model_pixels=model_pixels, t_train=40)
    assert np.array_equal(masks_of(frames, subtractor), separate(grid, "--train-frames=40", "--set=input.at_once=true"))

    subtractor.save(tmp_path / "python.model")
    separate(grid, "--save-model", "program.model")
    for name in ["python.model", "program.model"]:
        masks = masks_of(frames, reprocs.Subtractor(model=tmp_path / name))
        assert masks.any() and np.array_equal(masks, separate("--load-model", name))


def test_a_saved_model_goes_on_as_if_unbroken_and_keeps_its_rate(tmp_path):
    frames = [frame for frame, _ in film(80)]
    subtractor = reprocs.Subtractor(fps=10, t_train=30)
    masks_of(frames[:40], subtractor)
    subtractor.save(tmp_path / "a.model")
    loaded = reprocs.Subtractor.load(tmp_path / "a.model")
    with pytest.raises(ValueError, match="a.model.*another size"):
        loaded.apply(frames[0][:50])
    assert loaded.fps == 10 and np.array_equal(masks_of(frames[40:], loaded), masks_of(frames[40:], subtractor))
    with pytest.raises(ValueError, match="only training again"):
        reprocs.Subtractor(model=tmp_path / "a.model", rank=2)


@pytest.mark.parametrize(
    ("frame", "error", "cause"),
    [
        (None, TypeError, "None"),
        ("input.mp4", TypeError, "uint8"),
        (np.zeros((8, 8), np.complex64), TypeError, "complex64"),
        (np.zeros((8, 8), np.int32), ValueError, "16 bits"),
        (np.full((8, 8), np.nan), ValueError, "NaN"),
        (np.zeros(8, np.uint8), ValueError, "shape"),
        (np.zeros((8, 8, 2), np.uint8), ValueError, "shape"),
        (np.zeros((0, 8), np.uint8), ValueError, "empty"),
        (np.broadcast_to(np.uint8(0), (10**6, 10**6)), ValueError, "limit"),
        (np.zeros((9, 8), np.uint8), ValueError, "8x9 grey of 8 bits, but the first was 8x8"),
        (np.zeros((8, 8), np.uint16), ValueError, "16 bits"),
    ],
)
def test_a_bad_frame_is_named_and_does_no_harm(frame, error, cause):
    subtractor, good = reprocs.Subtractor(), np.zeros((8, 8), np.uint8)
    subtractor.apply(good)
    with pytest.raises(error, match=cause):
        subtractor.apply(frame)
    assert not subtractor.apply(good).any()


@pytest.mark.parametrize("shape", [(1, 1), (1, 70, 3), (70, 1), (3, 2, 3), (9, 65, 3)])
def test_tiny_frames_of_noise_get_masks(shape):
    frames = np.random.default_rng(2).integers(0, 256, (45, *shape), np.uint8)
    assert masks_of(frames).shape == (45, *shape[:2])


def test_bad_requests_are_named(tmp_path):
    (tmp_path / "junk.model").write_text("junk")
    for request, error, cause in [
        (lambda: reprocs.Subtractor("papre"), ValueError, "no preset `papre`"),
        (lambda: reprocs.Subtractor(sensitivty=2), ValueError, "scene.sensitivity"),
        (lambda: reprocs.Subtractor(rank=-1), ValueError, "rank"),
        (lambda: reprocs.Subtractor(fps=float("nan")), ValueError, "fps"),
        (lambda: reprocs.Subtractor(rank=None), TypeError, "rank"),
        (lambda: reprocs.Subtractor(offline=True), ValueError, "offline"),
        (lambda: reprocs.Subtractor(model=tmp_path / "none.model"), FileNotFoundError, "none.model"),
        (lambda: reprocs.Subtractor(model=tmp_path / "junk.model"), ValueError, "junk.model.*not a reprocs model"),
        (lambda: reprocs.Subtractor().getBackgroundImage(), ValueError, "no frame yet"),
        (lambda: reprocs.Subtractor().save(tmp_path / "a.model"), ValueError, "no frame yet"),
    ]:
        with pytest.raises(error, match=cause):
            request()


@pytest.mark.skipif("REPROCS_DATA" not in os.environ, reason="REPROCS_DATA does not name the real footage")
def test_highway():
    sequence = next(Path(os.environ["REPROCS_DATA"]).glob("**/highway"))
    subtractor, pairs = reprocs.Subtractor(), []
    for t, path in enumerate(sorted((sequence / "input").iterdir()), 1):
        mask = subtractor.apply(cv2.imread(str(path)))
        if t >= 470:
            truth = cv2.imread(str(sequence / f"groundtruth/gt{t:06}.png"), cv2.IMREAD_GRAYSCALE)
            pairs.append(((mask > 0) & ((truth == 255) | (truth <= 50)), truth == 255))
    assert f_measure(pairs) >= 0.94


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
def test_with_a_plate_someone_who_never_leaves_is_foreground(dtype):
    empty, *frames = (frame.astype(dtype) for frame, _ in film(61, enters=99))
    truth = np.zeros((HEIGHT, WIDTH), bool)
    truth[30:, 40:80] = True
    subtractor = reprocs.Subtractor(fps=25, plate=(0.9 * empty).astype(dtype))
    masks = masks_of((np.where(truth[..., None], dtype(20), frame) for frame in frames), subtractor)
    assert f_measure((mask > 0, truth) for mask in masks) > 0.95
    assert abs(subtractor.getBackgroundImage() - empty.astype(float)).mean() < 3


def test_a_plate_that_does_not_fit_is_refused():
    frame = next(film(1))[0]
    for plate, cause in [(frame[:50], "the plate is 128x50"), (frame[::-1, ::-1], "another view"), (frame / 2, "type")]:
        with pytest.raises(ValueError, match=cause):
            reprocs.Subtractor(fps=25, plate=plate).apply(frame)
    with pytest.raises(TypeError, match="the plate is"):
        reprocs.Subtractor(plate="empty.png")


@pytest.mark.parametrize("convert", [lambda frame: frame, lambda frame: frame[..., 2].astype(np.uint16) * 257])
def test_the_matte_and_the_foreground_make_a_cut_out(convert):
    subtractor = reprocs.Subtractor(fps=25)
    with pytest.raises(ValueError, match="no matte"):
        subtractor.matte()
    frames, (*_, truth) = zip(*film(60))
    for sharp in frames:
        frame = convert(cv2.GaussianBlur(sharp, (0, 0), 0.8))
        mask = subtractor.apply(frame)
    matte, foreground = subtractor.matte(), subtractor.foreground()
    assert matte.dtype == np.uint8 and np.array_equal(matte >= 128, mask > 0)
    assert np.abs(matte / 255 - cv2.GaussianBlur(truth.astype(float), (0, 0), 0.8)).sum() < 0.15 * truth.sum()
    assert ((matte > 30) & (matte < 225)).sum() > 30
    assert (foreground.shape, foreground.dtype) == (frame.shape, frame.dtype) and not foreground[matte == 0].any()
    assert np.array_equal(foreground[matte == 255], frame[matte == 255])
