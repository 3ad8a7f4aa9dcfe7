"""Runs the product, and reads what one of its networks saw and said. `src/cli/dump.rs` writes the file."""

from __future__ import annotations

import struct
import subprocess
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .films.chance import Array
from .films.library import BadData
from .network import MATTE, OUTPUTS, SUPPORT, TILE

PADDING = 16


class Snapshot(NamedTuple):
    # From 0.
    frame: int
    is_sample: bool
    contrast_scale: float
    # How the camera has moved: across, down, its zoom and its turn.
    warp: tuple[float, ...]
    # The background's luma.
    model: Array
    # These three cover the grid or the picture, and what pads it to a multiple of `PADDING` cells or pixels.
    tiles: Array
    features: Array
    outputs: Array

    def odds(self) -> Array:
        """The output for an object, cell by cell or pixel by pixel."""
        height, width = self.outputs.shape[:2]
        return self.outputs[..., :4].reshape(height, width, 2, 2).transpose(0, 2, 1, 3).reshape(2 * height, -1)


def watch(reprocs: Path, video: Path, frames: Iterable[int], flags: list[str], scratch: Path) -> list[Snapshot]:
    """With `--dump-matte` among the `flags`, it is the matte network that is watched."""
    level, inputs, _ = (MATTE if "--dump-matte" in flags else SUPPORT)[0]
    path = scratch / "features"
    path.unlink(missing_ok=True)
    numbers = ",".join(str(frame + 1) for frame in frames)
    outputs: list[str | Path] = ["--overwrite", "--boxes", scratch / "boxes.txt", "--dump-features", path]
    command = [
        reprocs,
        "separate",
        "--quiet",
        "--threads",
        "1",
        *outputs,
        "--dump-frames",
        numbers,
        *flags,
        "--",
        video,
    ]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if done.returncode not in (0, 3):
        raise BadData(f"reprocs failed on {video}: {done.stderr.strip()}")
    data, start, snapshots = path.read_bytes(), 0, []

    def take(kind: str, *shape: int) -> Array:
        nonlocal start
        values = np.frombuffer(data, kind, int(np.prod(shape)), start).reshape(shape)
        start += values.nbytes
        return values

    while start < len(data):
        header = struct.unpack("=6I5f", take("u1", 44).tobytes())
        frame, is_sample, width, height, across, down, contrast_scale, *warp = header
        model, tiles = take("f4", height, width), take("u1", down, across) > 0
        tiles = np.pad(tiles, ((0, -down % (PADDING // TILE)), (0, -across % (PADDING // TILE))))
        height, width = TILE * np.array(tiles.shape)
        maps = take("u1", height >> level, width >> level, inputs), take("u1", height // 2, width // 2, OUTPUTS)
        snapshots.append(Snapshot(frame - 1, bool(is_sample), contrast_scale, tuple(warp), model, tiles, *maps))
    return snapshots
