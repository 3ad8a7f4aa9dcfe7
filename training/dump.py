"""Runs the product, and reads what its network saw and said. `src/cli/dump.rs` writes the file."""

from __future__ import annotations

import struct
import subprocess
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .films.chance import Array
from .films.library import BadData

TILE, INPUTS, OUTPUTS, PADDING = 8, 16, 8, 16


class Snapshot(NamedTuple):
    # From 0.
    frame: int
    is_sample: bool
    contrast_scale: float
    shift: tuple[float, float]
    # The background's luma.
    model: Array
    # These three cover the grid, and what pads it to a multiple of `PADDING` cells.
    tiles: Array
    features: Array
    outputs: Array


def watch(reprocs: Path, video: Path, frames: Iterable[int], flags: list[str], scratch: Path) -> list[Snapshot]:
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
        frame, is_sample, width, height, contrast_scale, across, down = struct.unpack("=4I3f", take("u1", 28).tobytes())
        model, tiles = take("f4", height, width), take("u1", -(-height // TILE), -(-width // TILE)) > 0
        width, height = width + -width % PADDING, height + -height % PADDING
        tiles = np.pad(tiles, ((0, height // TILE - tiles.shape[0]), (0, width // TILE - tiles.shape[1])))
        maps = take("u1", height, width, INPUTS), take("u1", height // 2, width // 2, OUTPUTS)
        snapshots.append(Snapshot(frame - 1, bool(is_sample), contrast_scale, (across, down), model, tiles, *maps))
    return snapshots
