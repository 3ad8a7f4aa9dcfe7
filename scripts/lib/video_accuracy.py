"""The work of scripts/accuracy --videos: the two videos against the true ones, on generated films."""

from __future__ import annotations

import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray
from shared import ffmpeg, split_flags, table

Picture = NDArray[Any]
Scene = Callable[[int], Picture]

WIDTH, HEIGHT, FRAMES, FPS, NOISE = 640, 480, 400, 25, 2.0
SCORED = range(5, FRAMES, 10)
PASSERS_BY = {"still": 6, "crowd": 24, "sun": 6, "shake": 6, "curtain": 3}
LUMA = (0.114, 0.587, 0.299)


class Truth(NamedTuple):
    """Of one frame: where the scene is hidden or shaded, and the figures on black, with their opacity."""

    hidden: Picture
    figures: Picture
    matte: Picture


def bumps(random: np.random.Generator, size: int, shape: tuple[int, int] = (HEIGHT, WIDTH)) -> Picture:
    coarse = random.normal(0, 1, (shape[0] // size + 2, shape[1] // size + 2, 1)).astype(np.float32)
    return np.asarray(cv2.resize(coarse, shape[::-1], interpolation=cv2.INTER_CUBIC))[..., None]


def scenery(random: np.random.Generator) -> Picture:
    """Plain patches with sharp edges, under texture of every size."""
    picture = np.full((HEIGHT, WIDTH, 3), 120, np.float32)
    for x, y, width, height in random.integers((0, 0, 10, 10), (WIDTH, HEIGHT, 160, 160), (80, 4)):
        picture[y : y + height, x : x + width] = random.uniform(60, 190) + random.uniform(-20, 20, 3)
    return np.asarray(cv2.GaussianBlur(picture + sum(4 * bumps(random, size) for size in (2, 8, 32)), (0, 0), 0.7))


def scene_of(kind: str, random: np.random.Generator) -> Scene:
    picture, sunlit, jolts = scenery(random), bumps(random, 240).clip(-1, 1), random.normal(0, 1.5, (FRAMES, 2))
    down, across = np.mgrid[:HEIGHT, :WIDTH].astype(np.float32)

    def shaken(t: int) -> Picture:
        x, y = across + np.float32(jolts[t, 0]), down + np.float32(jolts[t, 1])
        return np.asarray(cv2.remap(picture, x, y, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT))

    def curtained(t: int) -> Picture:
        sway = 3 * np.sin(t / 9) * down / HEIGHT + 2 * np.sin(t / 5.3 + across / 70)
        folds = (130 + 35 * np.sin((across + sway) / 5))[..., None] * (0.8, 0.9, 1.0)
        return np.where(across[..., None] < WIDTH / 2, folds, picture).astype(np.float32)

    scenes: dict[str, Scene] = {
        "sun": lambda t: picture * (1 + 0.15 * sunlit * np.float32(np.sin(t / 20))),
        "shake": shaken,
        "curtain": curtained,
    }
    return scenes.get(kind, lambda _: picture)


class PasserBy:
    """A mottled figure with a soft shadow. One in three stands still for three seconds."""

    def __init__(self, random: np.random.Generator) -> None:
        size = int(random.uniform(90, 130))
        body, pool = np.zeros((2, size + size // 6, size, 1), np.float32)
        cv2.ellipse(body, (size // 2, 4 * size // 7), (size // 6, 3 * size // 7), 0, 0, 360, (1,), cv2.FILLED)
        cv2.circle(body, (size // 2, size // 10), size // 11, (1,), cv2.FILLED)
        cv2.ellipse(pool, (3 * size // 5, size), (size // 3, size // 16), 0, 0, 360, (0.3,), cv2.FILLED)
        self.body = cv2.GaussianBlur(body, (0, 0), 0.6)[..., None]
        self.shade = cv2.GaussianBlur(pool, (0, 0), size / 40)[..., None]
        self.colour = random.uniform(20, 235) + random.uniform(-20, 20, 3) + 15 * bumps(random, 8, (len(body), size))
        self.top, self.start = int(random.integers(HEIGHT - len(body))), random.uniform(0, WIDTH)
        self.speed = random.choice([-1, 1]) * random.uniform(2, 5)
        self.pause = random.integers(FRAMES) if random.random() < 1 / 3 else FRAMES

    def draw(self, t: int, picture: Picture, figures: Picture, matte: Picture) -> None:
        rows, columns = self.body.shape[:2]
        left = int(self.start + self.speed * (t - np.clip(t - self.pause, 0, 3 * FPS)))
        place = np.s_[self.top : self.top + rows, (left + np.arange(columns)) % WIDTH]
        picture[place] = picture[place] * (1 - self.shade) * (1 - self.body) + self.body * self.colour
        figures[place] += self.body * (self.colour - figures[place])
        matte[place] += self.body * (1 - matte[place])


def shoot(film: Path, scene: Scene, count: int, random: np.random.Generator) -> dict[int, Truth]:
    """Writes the film, and returns the truth of each frame that is scored."""
    people, truths = [PasserBy(random) for _ in range(count)], {}
    source = f"-f rawvideo -pix_fmt bgr24 -s {WIDTH}x{HEIGHT} -r {FPS} -i -"
    codec = "-vf scale=flags=accurate_rnd -pix_fmt yuv420p -preset veryfast -crf 18"
    with subprocess.Popen(ffmpeg(*source.split(), *codec.split(), film), stdin=subprocess.PIPE) as encoder:
        assert encoder.stdin
        for t in range(FRAMES):
            empty = scene(t)
            picture, figures, matte = empty.copy(), np.zeros_like(empty), np.zeros_like(empty[..., :1])
            for person in people:
                person.draw(t, picture, figures, matte)
            if t in SCORED:
                truths[t] = Truth(abs(picture - empty).max(axis=2) > 3, figures, matte[..., 0])
            picture += NOISE * random.standard_normal((HEIGHT, WIDTH, 1), np.float32)
            encoder.stdin.write(picture.round().clip(0, 255).astype(np.uint8).tobytes())
    return truths


def frames_of(video: Path) -> Iterator[Picture]:
    options = "-vf scale=flags=accurate_rnd+full_chroma_int -pix_fmt bgr24 -f rawvideo -"
    with subprocess.Popen(ffmpeg("-i", video, *options.split()), stdout=subprocess.PIPE) as decoder:
        assert decoder.stdout
        while raw := decoder.stdout.read(HEIGHT * WIDTH * 3):
            yield np.frombuffer(raw, np.uint8).reshape(HEIGHT, WIDTH, 3)


class Result(NamedTuple):
    """The frames that are scored."""

    backgrounds: list[Picture]
    foregrounds: list[Picture]
    masks: list[Picture]


def ours(reprocs: str, film: Path, flags: list[str]) -> Result:
    files = [film.with_name(name) for name in ("bg.mp4", "fg.mp4", "masks.mkv")]
    outputs = ["--out", str(files[0]), "--fg", str(files[1]), "--masks", str(files[2])]
    subprocess.run([reprocs, "separate", str(film), "--quiet", "--overwrite", *outputs, *flags], check=True)
    backgrounds, foregrounds, masks = ([own for t, own in enumerate(frames_of(file)) if t in SCORED] for file in files)
    return Result(backgrounds, foregrounds, [mask[..., 1] > 127 for mask in masks])


def peers(film: Path) -> list[Result]:
    """The median of the whole film, and MOG2 after a first look at its opening. Neither is encoded."""
    frames, mog2, backgrounds, masks = list(frames_of(film)), cv2.createBackgroundSubtractorMOG2(), [], []
    for t, frame in [*((-1, frame) for frame in frames[:200:2]), *enumerate(frames)]:
        mask = mog2.apply(frame)
        if t in SCORED:
            backgrounds.append(mog2.getBackgroundImage())
            masks.append(cv2.medianBlur(mask, 5) == 255)
    median = np.median(frames[::5], axis=0).astype(np.uint8)
    differing = [cv2.medianBlur(cv2.absdiff(frames[t], median).max(axis=2), 5) > 20 for t in SCORED]
    return [
        Result(behind, [frames[t] * mask[..., None] for t, mask in zip(SCORED, found)], found)
        for behind, found in (([median] * len(SCORED), differing), (backgrounds, masks))
    ]


def psnr(mean_square: float) -> str:
    return f"{10 * np.log10(255**2 / mean_square):.1f}"


def background_scores(result: Result, scene: Scene, truths: dict[int, Truth]) -> str:
    """Over the whole picture, and where it is hidden."""
    squares = np.array([((own - scene(t)) @ LUMA) ** 2 for t, own in zip(SCORED, result.backgrounds)])
    return f"{psnr(squares.mean())}, {psnr(squares[np.array([truths[t].hidden for t in SCORED])].mean())}"


def foreground_scores(result: Result, truths: dict[int, Truth]) -> str:
    """All errors of the picture over the figures' area, and the masks' intersection over union."""
    squares = sum((((own - truths[t].figures) @ LUMA) ** 2).sum() for t, own in zip(SCORED, result.foregrounds))
    mattes, masks = np.array([truths[t].matte for t in SCORED]), np.array(result.masks)
    return f"{psnr(squares / mattes.sum())}, {(masks & (mattes > 0.5)).sum() / (masks | (mattes > 0.5)).sum():.3f}"


def main() -> None:
    reprocs, flags = sys.argv[1], split_flags(sys.argv[2:])[1]
    names = ["reprocs", "at rank 0", "median", "MOG2"]
    backgrounds, foregrounds = [["dB: all, hidden", *names]], [["dB, IoU", *names]]
    for seed, (kind, count) in enumerate(PASSERS_BY.items()):
        with tempfile.TemporaryDirectory() as folder:
            film, random = Path(folder) / "film.mp4", np.random.default_rng(seed)
            scene = scene_of(kind, random)
            truths = shoot(film, scene, count, random)
            results = [ours(reprocs, film, flags), ours(reprocs, film, [*flags, "--rank", "0"]), *peers(film)]
            backgrounds.append([kind, *(background_scores(result, scene, truths) for result in results)])
            foregrounds.append([kind, *(foreground_scores(result, truths) for result in results)])
    print(table(backgrounds), table(foregrounds), sep="\n\n")


if __name__ == "__main__":
    main()
