"""The work of scripts/bench."""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from statistics import median

from shared import ffmpeg, table

LARGE_CLIP_FRAMES = "600"
# What `separate` uses for .mp4 by default.
ENCODER = ["-c:v", "libx264", "-preset", "veryfast", "-crf", "18", "-bf", "0", "-pix_fmt", "yuv420p"]


def measure(command: list[str]) -> tuple[float, float]:
    """A process's seconds, and its peak memory in MiB."""
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status != 0:
        sys.exit(f"failed: {' '.join(command)}")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def compare(name: str, first: list[str], second: list[str], runs: int) -> list[str]:
    """Alternating the two, and taking ratios within a pair, cancels a machine whose speed drifts."""
    pairs = [(measure(first), measure(second)) for _ in range(runs)]
    seconds, memory = ([median(pair[side][what] for pair in pairs) for side in (0, 1)] for what in (0, 1))
    ratio = median(a[0] / b[0] for a, b in pairs)
    print(f"{name}: {ratio:.2f}", file=sys.stderr)
    return [name, f"{ratio:.2f}", f"{seconds[0]:.2f} / {seconds[1]:.2f}", f"{memory[0]:.0f} / {memory[1]:.0f}"]


def main() -> None:
    reprocs, scratch = sys.argv[1], Path(sys.argv[2])
    parser = argparse.ArgumentParser(prog="scripts/bench")
    parser.add_argument("video", type=Path)
    parser.add_argument("--images", type=Path)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--only", default="", help="run the measures whose name holds this")
    options = parser.parse_args(sys.argv[3:])
    video = options.video.resolve()
    reports: dict[Path, Path] = {}

    @cache
    def scaled(width: int, height: int) -> Path:
        clip = scratch / f"{height}p.mp4"
        shape = ["-frames:v", LARGE_CLIP_FRAMES, "-vf", f"scale={width}:{height}", "-an"]
        subprocess.run(ffmpeg("-i", video, *shape, "-preset", "veryfast", "-pix_fmt", "yuv420p", clip), check=True)
        return clip

    def looped() -> Path:
        clip = scratch / f"looped{video.suffix}"
        subprocess.run(ffmpeg("-stream_loop", "9", "-i", video, "-c", "copy", "-an", clip), check=True)
        return clip

    def ours(clip: Path, *flags: str) -> list[str]:
        report = scratch / "other.json" if flags else reports.setdefault(clip, scratch / f"{len(reports)}.json")
        return [reprocs, "separate", str(clip), "--quiet", "--overwrite", "--report", str(report), *flags]

    def mog2(clip: Path) -> list[str]:
        return [sys.executable, str(Path(__file__).with_name("mog2.py")), str(clip)]

    background, foreground = str(scratch / "bg.mp4"), str(scratch / "fg.mp4")
    measures: dict[str, Callable[[], tuple[list[str], list[str]]]] = {}

    def add_measures(name: str, clip: Callable[[], Path]) -> None:
        measures[f"{name}: MOG2 / ours"] = lambda: (mog2(clip()), ours(clip()))
        measures[f"{name}: ours / FFmpeg decoding"] = lambda: (ours(clip()), ffmpeg("-i", clip(), "-f", "null", "-"))
        measures[f"{name}: two videos, ours / FFmpeg"] = lambda: (
            ours(clip(), "--out", background, "--fg", foreground),
            ffmpeg("-i", clip(), "-an", *ENCODER, background, "-an", *ENCODER, foreground),
        )
        measures[f"{name}: 1 thread / 2"] = lambda: (ours(clip(), "--threads", "1"), ours(clip(), "--threads", "2"))

    add_measures(video.name, lambda: video)
    add_measures("1080p", lambda: scaled(1920, 1080))
    measures["4K / 1080p"] = lambda: (ours(scaled(3840, 2160)), ours(scaled(1920, 1080)))
    measures[f"{video.name}: 10 times the frames / once"] = lambda: (ours(looped()), ours(video))
    if options.images:
        measures["image folder: MOG2 / ours"] = lambda: (mog2(options.images), ours(options.images))

    rows = [compare(name, *pair(), options.runs) for name, pair in measures.items() if options.only in name]
    print(table([["measure", "ratio of times", "seconds", "peak MiB"], *rows]))
    stages = ["decode", "reduce", "train", "track", "write"]
    rows = [["seconds by stage", *stages]]
    for clip, report in reports.items():
        seconds = json.loads(report.read_text())["timings"]["stage_seconds"]
        rows.append([clip.name, *(f"{seconds[stage]:.2f}" for stage in stages)])
    print(f"\n{table(rows)}\n\nMedians of {options.runs} runs on {len(os.sched_getaffinity(0))} cores. Stages overlap.")


if __name__ == "__main__":
    main()
