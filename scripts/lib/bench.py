"""The work of scripts/bench."""

from __future__ import annotations

import argparse
import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

from bench_clips import Clips
from bench_scale import card, page_seconds
from shared import ffmpeg, table

# The plain way to encode, which the two videos are measured against.
ENCODER = ["-c:v", "libx264", "-preset", "veryfast", "-crf", "18", "-bf", "0", "-pix_fmt", "yuv420p"]
NARROW = ["env", "REPROCS_SIMD=avx2"]
STAGES = ["decode", "reduce", "train", "track", "write"]

Command = list[str]


def measure(command: Command) -> tuple[float, float]:
    """A process's seconds, and its peak memory in MiB."""
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status != 0:
        sys.exit(f"failed: {' '.join(command)}")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def compare(commands: dict[str, Command], ratios: list[tuple[str, str]], runs: int) -> list[list[str]]:
    """Taking turns, and taking ratios within a round, cancels a machine whose speed drifts."""
    used = [name for name in commands if any(name in ratio for ratio in ratios)]
    rounds = [{name: measure(commands[name]) for name in used} for _ in range(runs)]
    rows = []
    for first, second in ratios:
        ratio = median(found[first][0] / found[second][0] for found in rounds)
        seconds, memory = ([median(found[name][k] for found in rounds) for name in (first, second)] for k in (0, 1))
        sides = [f"{seconds[0]:.2f} / {seconds[1]:.2f}", f"{memory[0]:.0f} / {memory[1]:.0f}"]
        rows.append([f"{first} / {second}", f"{ratio:.2f}", *sides])
    return rows


def opencv_loop(clip: Path, method: str) -> Command:
    return [sys.executable, str(Path(__file__).with_name("opencv_loop.py")), str(clip), method]


class Bench:
    def __init__(self, reprocs: str, scratch: Path) -> None:
        self.reprocs = reprocs
        self.scratch = scratch
        # Lines that are printed below the table.
        self.notes: list[str] = []

    def ours(self, clip: Path, *flags: str | Path, report: str = "other") -> Command:
        outputs = ["--quiet", "--overwrite", "--report", str(self.scratch / f"{report}.json")]
        return [self.reprocs, "separate", str(clip), *outputs, *map(str, flags)]

    def report(self, name: str) -> dict[str, Any]:
        found: dict[str, Any] = json.loads((self.scratch / f"{name}.json").read_text())
        return found

    def videos(self, name: str) -> list[Path]:
        return [self.scratch / f"{part}-{name}" for part in ("bg", "fg")]

    def two_videos(self, clip: Path, name: str, *flags: str) -> Command:
        background, foreground = self.videos(name)
        return self.ours(clip, "--out", background, "--fg", foreground, *flags)

    def commands(self, clip: Path) -> dict[str, Command]:
        background, foreground = self.videos("ffmpeg.mp4")
        events = self.scratch / "events.csv"
        return {
            "MOG2": opencv_loop(clip, "MOG2"),
            "Python": opencv_loop(clip, "reprocs"),
            "Python with AVX2 alone": [*NARROW, *opencv_loop(clip, "reprocs")],
            "ours": self.ours(clip),
            "ours with AVX2 alone": [*NARROW, *self.ours(clip)],
            "1 thread": self.ours(clip, "--threads", "1", report="one-thread"),
            "2 threads": self.ours(clip, "--threads", "2"),
            "two videos": self.two_videos(clip, "default.mp4"),
            "FFmpeg encoding twice": ffmpeg("-i", clip, "-an", *ENCODER, background, "-an", *ENCODER, foreground),
            "events": self.ours(clip, "--events", events, report="full"),
            "FFmpeg decoding": ffmpeg("-i", clip, "-f", "null", "-"),
            "quick": self.ours(clip, "--events", events, "--quick", report="quick"),
            "DVR-Scan": [str(self.scratch / "dvr-scan/bin/dvr-scan"), "-i", str(clip), "--scan-only", "--quiet"],
        }

    def note_quality(self, name: str, clip: Path) -> None:
        """The default videos against lossless ones, and against those of the plain way to encode."""
        measure(self.two_videos(clip, "exact.y4m"))
        measure(self.two_videos(clip, "plain.mp4", "--crf", "18"))
        levels = [psnr(*pair) for pair in zip(self.videos("default.mp4"), self.videos("exact.y4m"))]
        own, plain = (sum(path.stat().st_size for path in self.videos(kind)) for kind in ("default.mp4", "plain.mp4"))
        self.notes.append(
            f"{name}: the background has {levels[0]:.1f} dB and the foreground {levels[1]:.1f} dB; "
            f"together they are {own / plain:.2f} times the size at veryfast, CRF 18"
        )
        for path in self.videos("exact.y4m"):
            path.unlink()

    def note_stages(self, name: str) -> None:
        """On one thread the stages do not overlap. The tracker takes one frame after another, however many cores."""
        timings = self.report("one-thread")["timings"]
        seconds, total = timings["stage_seconds"], timings["total_seconds"]
        stages = ", ".join(f"{stage} {seconds[stage]:.2f} s" for stage in STAGES)
        on_eight = seconds["train"] + max(seconds["track"], (total - seconds["train"]) / 8)
        self.notes.append(
            f"{name}, on one thread: {stages}. The tracker's share is {seconds['track'] / total:.0%}; with it and the "
            f"training taken as serial, 8 cores would be {total / on_eight:.1f} times as fast as one (an estimate)"
        )

    def note_apply(self, name: str, clip: Path, runs: int) -> None:
        """The two Python loops without what they share: starting up, decoding and the median."""

        def seconds(method: str) -> list[float]:
            printed = subprocess.run(opencv_loop(clip, method), capture_output=True, check=True).stdout
            return [float(word) for word in printed.split()[:3]]

        rounds = [(seconds("MOG2"), seconds("reprocs")) for _ in range(runs)]
        ratio = median(peer[0] / own[0] for peer, own in rounds)
        first, slowest = (1000 * median(own[k] for _, own in rounds) for k in (1, 2))
        self.notes.append(
            f"{name}: in Python, the time in `apply` of MOG2 / ours is {ratio:.2f}. "
            f"Our first call takes {first:.0f} ms, and the slowest after it {slowest:.0f} ms"
        )

    def note_instructions(self, video: Path) -> None:
        """Unlike seconds, these are the same in every run. Valgrind has AVX2, but nothing wider."""
        counts = self.scratch / "instructions"
        valgrind = ["valgrind", "--quiet", "--tool=cachegrind", "--cache-sim=no", f"--cachegrind-out-file={counts}"]
        subprocess.run([*valgrind, *self.ours(video, "--threads", "1")], capture_output=True, check=True)
        millions = int(counts.read_text().rpartition("summary:")[2]) / 1e6 / self.report("other")["frames"]
        self.notes.append(f"instructions: {millions:.1f} million a frame of {video.name}, with AVX2 on one thread")

    def note_scale(self, video: Path) -> None:
        """One round, as it is long."""
        cards = [card(video, self.scratch / f"card{count}", count) for count in (1000, 10_000)]
        few, many = (measure(self.ours(folder, "--files", self.scratch / "files.csv")) for folder in cards)
        self.notes.append(
            f"scale: 10,000 files take {many[0] / few[0] / 10:.2f} times as long a frame as 1,000 "
            f"({many[0]:.0f} and {few[0]:.0f} s), in {many[1]:.0f} and {few[1]:.0f} MiB"
        )
        measure(self.ours(cards[1], "--review", self.scratch / "review.html"))
        self.notes.append(f"scale: {page_seconds(self.scratch / 'review.html')}")

    def note_events(self, name: str) -> None:
        full, quick = (
            [(event["start_frame"], event["end_frame"]) for event in self.report(kind)["events"]]
            for kind in ("full", "quick")
        )
        same = len(set(full) & set(quick))
        self.notes.append(
            f"{name}: {len(full)} events in full and {len(quick)} with --quick, {same} with the same frames"
        )


def psnr(coded: Path, exact: Path) -> float:
    graph = "[0]settb=1,setpts=N[a];[1]settb=1,setpts=N[b];[a][b]psnr"
    command = ffmpeg("-v", "info", "-i", coded, "-i", exact, "-lavfi", graph, "-f", "null", "-")
    return float(re.findall(r"average:(\S+)", subprocess.run(command, capture_output=True, text=True).stderr)[-1])


def main() -> None:
    bench = Bench(sys.argv[1], Path(sys.argv[2]))
    parser = argparse.ArgumentParser(prog="scripts/bench")
    parser.add_argument("video", type=Path)
    parser.add_argument("--busy", "--images", type=Path, action="append", default=[])
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--only", default="", help="run the measures whose name matches this regular expression")
    options = parser.parse_args(sys.argv[3:])
    clips = Clips(options.video.resolve(), bench.scratch, bench.reprocs)

    masks, videos = ("MOG2", "ours"), ("two videos", "FFmpeg encoding twice")
    threads, quick = ("1 thread", "2 threads"), ("quick", "FFmpeg decoding")
    python, longer = ("MOG2", "Python"), ("ten times the frames", "ours")
    narrow, narrow_python = ("MOG2", "ours with AVX2 alone"), ("MOG2", "Python with AVX2 alone")
    plan: list[tuple[str, Callable[[], Path], list[tuple[str, str]]]] = [
        (options.video.name, lambda: clips.video, [masks, narrow, python, narrow_python, videos, threads, longer]),
        ("1080p", clips.large, [masks, narrow, videos, threads]),
        ("quiet", clips.quiet, [("events", "FFmpeg decoding"), quick, ("DVR-Scan", "events"), ("DVR-Scan", "quick")]),
    ]
    for path in options.busy:
        plan.append(
            ((path.parent if path.stem == "input" else path).name, partial(Path, path), [masks, narrow, python])
        )

    rows = [["measure", "ratio of times", "seconds", "peak MiB"]]
    for name, make_clip, all_ratios in plan:
        ratios = [ratio for ratio in all_ratios if re.search(options.only, f"{name}: {ratio[0]} / {ratio[1]}")]
        if not ratios:
            continue
        clip = make_clip()
        commands = bench.commands(clip)
        if clip == clips.video:
            commands["ten times the frames"] = bench.ours(clips.looped())
        found = [[f"{name}: {row[0]}", *row[1:]] for row in compare(commands, ratios, options.runs)]
        print(table(found), file=sys.stderr)
        rows += found
        if python in ratios:
            bench.note_apply(name, clip, options.runs)
        if videos in ratios:
            bench.note_quality(name, clip)
        if threads in ratios:
            bench.note_stages(name)
        if quick in ratios and any("events" in ratio for ratio in ratios):
            bench.note_events(name)
    if re.search(options.only, "kernels"):
        speeds = subprocess.run([bench.reprocs, "kernels"], capture_output=True, check=True, text=True).stdout
        bench.notes.append(f"kernels, in billions of multiply-adds a second: {', '.join(speeds.splitlines())}")
    if re.search(options.only, "instructions"):
        bench.note_instructions(clips.video)
    if re.search(options.only, "scale"):
        bench.note_scale(clips.video)
    cores = len(os.sched_getaffinity(0))
    print(table(rows), *bench.notes, f"Medians of {options.runs} rounds on {cores} cores.", sep="\n\n")


if __name__ == "__main__":
    main()
