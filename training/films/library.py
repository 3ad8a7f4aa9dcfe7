"""The real material: labelled sequences, videos with nothing in them, and cut-outs."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import cv2
import numpy as np

from .chance import Array
from .film import UNSCORED

# The default of `scene.model_pixels`.
MOST_CELLS = 140_000
# One in so many cut-outs is not trained on, and is left for scoring.
HELD_OUT = 5
PICTURES = {".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff"}


class BadData(Exception):
    """The footage cannot be used. The message names the file."""


@dataclass(frozen=True)
class Footage:
    """A sequence at the size of the model's grid, in files that the workers map into memory."""

    folder: Path
    source: Path
    rate: float
    is_empty: bool

    @cached_property
    def frames(self) -> Array:
        frames: Array = np.load(self.folder / "frames.npy", mmap_mode="r")
        return frames

    @cached_property
    def labels(self) -> Array:
        labels: Array = np.load(self.folder / "labels.npy", mmap_mode="r")
        return labels

    @cached_property
    def labelled(self) -> Array:
        """The frames that have labels."""
        numbers: Array = np.load(self.folder / "labelled.npy")
        return numbers


@dataclass(frozen=True)
class Library:
    footage: list[Footage]
    # RGBA pictures, by kind.
    cut_outs: list[list[Path]]


def _natural(path: Path) -> list[tuple[int, str]]:
    return [(int(part), "") if part.isdigit() else (-1, part) for part in re.split(r"(\d+)", path.name)]


def _picture(path: Path, mode: int) -> Array:
    picture = cv2.imread(str(path), mode)
    if picture is None:
        raise BadData(f"cannot read the picture {path}")
    return picture


def _frames(source: Path) -> Iterator[Array]:
    if source.is_dir():
        paths = sorted((path for path in source.iterdir() if path.suffix.lower() in PICTURES), key=_natural)
        yield from (_picture(path, cv2.IMREAD_COLOR) for path in paths)
        return
    video = cv2.VideoCapture(str(source))
    while (read := video.read())[0]:
        yield read[1]


def _on_grid(picture: Array, interpolation: int) -> Array:
    height, width = picture.shape[:2]
    factor = 1
    while math.ceil(width / factor) * math.ceil(height / factor) > MOST_CELLS:
        factor += 1
    whole = cv2.copyMakeBorder(picture, 0, -height % factor, 0, -width % factor, cv2.BORDER_REPLICATE)
    return cv2.resize(whole, (whole.shape[1] // factor, whole.shape[0] // factor), interpolation=interpolation)


def _labels(truth: Path, shape: tuple[int, ...]) -> tuple[Array, list[int]]:
    labels, labelled = np.full(shape, UNSCORED, np.uint8), []
    span = truth.with_name("temporalROI.txt")
    ends = span.read_text(errors="replace").split() if span.exists() else ["1", str(shape[0])]
    if len(ends) != 2 or not all(end.isdigit() for end in ends):
        raise BadData(f"{span} must hold the first and the last labelled frame")
    for path in sorted(truth.glob("gt*.png")):
        number = int(path.stem[2:]) if path.stem[2:].isdigit() else 0
        if max(int(ends[0]), 1) <= number <= min(int(ends[1]), shape[0]):
            label = _on_grid(_picture(path, cv2.IMREAD_GRAYSCALE), cv2.INTER_NEAREST_EXACT)
            if label.shape != shape[1:]:
                raise BadData(f"{path} is not the size of its frame")
            labels[number - 1] = label
            labelled.append(number - 1)
    if not labelled:
        raise BadData(f"{truth} has no mask such as gt000001.png for any of the {shape[0]} frames")
    return labels, labelled


def _prepare(source: Path, truth: Path | None, folder: Path) -> Footage:
    if not (folder / "labelled.npy").exists():
        frames = [_on_grid(frame, cv2.INTER_AREA) for frame in _frames(source)]
        if len(frames) < 10 or len({frame.shape for frame in frames}) > 1:
            raise BadData(f"{source} must have at least ten readable frames, all of one size")
        shape = (len(frames), *frames[0].shape[:2])
        labels, labelled = _labels(truth, shape) if truth else (np.zeros(shape, np.uint8), list(range(len(frames))))
        folder.mkdir(parents=True, exist_ok=True)
        np.save(folder / "frames.npy", frames)
        np.save(folder / "labels.npy", labels)
        np.save(folder / "labelled.npy", labelled)
    rate = 0 if source.is_dir() else cv2.VideoCapture(str(source)).get(cv2.CAP_PROP_FPS)
    return Footage(folder, source, rate if rate > 0 else 25, truth is None)


def gather(roots: list[Path], cache: Path) -> Library:
    """Each root is a labelled sequence, or a folder of them that may also have `empty/` and `cutouts/`."""
    footage: list[Footage] = []
    cut_outs = []
    for root in roots:
        sources: list[tuple[Path, Path | None]] = []
        for truth in sorted([*root.glob("groundtruth"), *root.glob("*/groundtruth")]):
            source = next(iter(sorted(truth.parent.glob("input*"))), None)
            if source is None:
                raise BadData(f"{truth.parent} has neither input/ nor input.mp4")
            sources.append((source, truth))
        sources += [(video, None) for video in sorted(root.glob("empty/*"))]
        if not sources:
            raise BadData(f"{root} holds no labelled sequence: a folder with groundtruth/, and input/ or input.mp4")
        for source, labels in sources:
            footage.append(_prepare(source, labels, cache / str(len(footage))))
        for kind in sorted(root.glob("cutouts/*/")):
            cut_outs.append([path for k, path in enumerate(sorted(kind.glob("*.png")), 1) if k % HELD_OUT])
    return Library(footage, [kind for kind in cut_outs if kind])
