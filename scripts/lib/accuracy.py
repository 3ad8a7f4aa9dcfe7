"""The work of scripts/accuracy."""

from __future__ import annotations

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import mean

from shared import ffmpeg, score, sequence_input, split_flags, table

ABLATIONS = [
    "scene.noise_support=false",
    "scene.shadows=false",
    "scene.shake=false",
    "scene.flicker=false",
    "scene.guard=0",
    "scene.clean_training=false",
    "scene.ghosts=false",
    "scene.lights=false",
    "scene.relearn_seconds=0",
    "scene.absorb_seconds=0",
    "rank=0",
    "anchors=false",
    "memory=0",
    "predict_support=false",
    "offline=true",
]

# The filter for the frames, the filter for the ground truth, and x264's quality.
COPIES = {
    "flipped": ("hflip,vflip", "hflip,vflip", 12),
    "twice the size": ("scale=2*iw:2*ih", "scale=2*iw:2*ih:flags=neighbor", 12),
    "darkened to 35%": ("lutyuv=y=16+(val-16)*0.35:u=128+(val-128)*0.35:v=128+(val-128)*0.35", "null", 12),
    "re-encoded at CRF 12": ("null", "null", 12),
    "re-encoded at CRF 30": ("null", "null", 30),
}
DROPPED_FRAMES = 3
LATE_START = "without the first three frames"
# These changes are too slight to matter, so a score that they move by more than this stands on a cliff.
SLIGHT_CHANGES = ["re-encoded at CRF 12", LATE_START]
CLIFF = 0.05


def start_late(sequence: Path, copy: Path) -> Path:
    """The same sequence, with no ground truth for the frames that are dropped."""
    (copy / "groundtruth").mkdir(parents=True)
    for entry in sequence.iterdir():
        if entry.name != "groundtruth":
            (copy / entry.name).symlink_to(entry.resolve())
    for mask in sequence.glob("groundtruth/gt*.png"):
        if int(mask.stem[2:]) > DROPPED_FRAMES:
            (copy / "groundtruth" / mask.name).symlink_to(mask.resolve())
    return copy


def make_copy(sequence: Path, copy: Path, frames: str, truth: str, quality: int) -> Path:
    source = sequence_input(sequence) or sequence
    read = (
        ["-pattern_type", "glob", "-i", f"{source}/*{next(source.iterdir()).suffix}"]
        if source.is_dir()
        else ["-i", str(source)]
    )
    (copy / "groundtruth").mkdir(parents=True)
    encode = ["-vf", f"format=yuv420p,{frames}", "-preset", "veryfast", "-crf", str(quality)]
    subprocess.run(ffmpeg(*read, *encode, copy / "input.mp4"), check=True)
    labels = ["-pattern_type", "glob", "-i", f"{sequence}/groundtruth/gt*.png", "-vf", f"format=gray,{truth}"]
    subprocess.run(ffmpeg(*labels, copy / "groundtruth/%06d.png"), check=True)
    for made, original in zip(sorted((copy / "groundtruth").iterdir()), sorted(sequence.glob("groundtruth/gt*.png"))):
        made.rename(made.with_name(original.name))
    for scored_frames in sequence.glob("temporalROI.txt"):
        shutil.copyfile(scored_frames, copy / scored_frames.name)
    return copy


def f_measure(reprocs: str, sequence: Path, flags: list[str], copy: str | None) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        if copy == LATE_START:
            sequence = start_late(sequence, Path(scratch, "copy"))
            flags = [*flags, "--start", str(DROPPED_FRAMES + 1)]
        elif copy:
            sequence = make_copy(sequence, Path(scratch, "copy"), *COPIES[copy])
        masks = Path(scratch, "masks")
        command = [reprocs, "separate", "--quiet", "--threads", "1", "--masks", str(masks), *flags]
        subprocess.run([*command, "--", str(sequence_input(sequence))], check=True)
        return score(reprocs, masks, sequence)["f_measure"]


def main() -> None:
    own, flags = split_flags(sys.argv[2:])
    parser = argparse.ArgumentParser(prog="scripts/accuracy")
    parser.add_argument("data", nargs="?", default=os.environ.get("REPROCS_DATA"))
    parser.add_argument("--ablate", action="store_true")
    parser.add_argument("--copies", action="store_true")
    parser.add_argument("--cliffs", action="store_true")
    options = parser.parse_args(own)
    found = sorted(Path(options.data).glob("**/groundtruth")) if options.data else []
    sequences = [truth.parent for truth in found if sequence_input(truth.parent)]
    if not sequences:
        parser.error("name a folder of sequences with ground truth, or set REPROCS_DATA")

    runs: list[tuple[str, list[str], str | None]] = [(" ".join(flags) or "default", flags, None)]
    runs += [(f"`{setting}`", [*flags, "--set", setting], None) for setting in ABLATIONS if options.ablate]
    runs += [(name, flags, name) for name in COPIES if options.copies and name not in SLIGHT_CHANGES]
    runs += [(name, flags, name) for name in SLIGHT_CHANGES if options.cliffs]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        jobs = [[pool.submit(f_measure, sys.argv[1], folder, *run[1:]) for folder in sequences] for run in runs]
        try:
            results = [[job.result() for job in row] for row in jobs]
        except subprocess.CalledProcessError as failure:
            pool.shutdown(cancel_futures=True)
            sys.exit((failure.stderr or b"").decode(errors="replace").strip() or "a run failed")

    rows = [["F-measure", *(sequence.name for sequence in sequences), "mean", "change"]]
    for (name, _, _), scores in zip(runs, results):
        change = f"{mean(scores) - mean(results[0]):+.3f}" if scores is not results[0] else ""
        rows.append([name, *(f"{value:.3f}" for value in [*scores, mean(scores)]), change])
    print(table(rows if len(runs) > 1 else [row[:-1] for row in rows]))
    for (name, _, _), scores in zip(runs, results):
        for sequence, usual, changed in zip(sequences, results[0], scores):
            if name in SLIGHT_CHANGES and abs(changed - usual) > CLIFF:
                print(f"cliff: {sequence.name} goes from {usual:.3f} to {changed:.3f} {name}")


if __name__ == "__main__":
    main()
