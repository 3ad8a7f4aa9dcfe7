"""The work of scripts/accuracy --events."""

from __future__ import annotations

import argparse
import importlib
import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cv2
import numpy as np
from crossings import Boxes, film, switches
from shared import sequence_input, split_flags, table

CROSSINGS = 40


def in_events(reprocs: list[str], source: Path) -> tuple[set[int], int, int]:
    """The frames that lie in an event, the number of events, and that of all frames."""
    done = subprocess.run([*reprocs, "--report", "-", "--", str(source)], stdout=subprocess.PIPE, check=True)
    report = json.loads(done.stdout)
    frames = {frame for event in report["events"] for frame in range(event["start_frame"], event["end_frame"] + 1)}
    return frames, len(report["events"]), report["frames"]


def counts(reprocs: list[str], sequence: Path) -> list[int]:
    """The labelled frames with an object, in events and in all, and then the same for the empty ones."""
    found, _, _ = in_events(reprocs, sequence_input(sequence) or sequence)
    limits = [int(word) for file in sequence.glob("temporalROI.txt") for word in file.read_text().split()]
    first, last = limits or (0, sys.maxsize)
    occupied, empty = set(), set()
    for path in sequence.glob("groundtruth/gt*.png"):
        truth = np.asarray(cv2.imread(str(path), cv2.IMREAD_GRAYSCALE))
        if first <= int(path.stem[2:]) <= last and (truth == 255).any():
            occupied.add(int(path.stem[2:]))
        elif first <= int(path.stem[2:]) <= last:
            empty.add(int(path.stem[2:]))
    return [len(occupied & found), len(occupied), len(empty & found), len(empty)]


def read_mot(path: Path) -> Boxes:
    rows = np.array([line.split(",")[:6] for line in path.read_text().splitlines()], float).reshape(-1, 6)
    return np.column_stack([rows[:, :2], rows[:, 2:4] - 1, rows[:, 2:4] - 1 + rows[:, 4:]])


def byte_track(boxes: Boxes, frames: int) -> Boxes:
    """The package is imported by name, as it is not there where types are checked."""
    supervision = importlib.import_module("supervision")
    tracker, rows = supervision.ByteTrack(frame_rate=15, lost_track_buffer=90), []
    for frame in range(1, frames + 1):
        corners = boxes[boxes[:, 0] == frame, 2:]
        found = tracker.update_with_detections(supervision.Detections(corners, confidence=np.ones(len(corners))))
        rows += [[frame, identity, *box] for identity, box in zip(found.tracker_id, found.xyxy)]
    return np.array(rows).reshape(-1, 6)


def crossing(reprocs: list[str], seed: int) -> list[int]:
    """The identity switches of our tracks, and of ByteTrack on our boxes."""
    frames, truth = film(seed)
    with tempfile.TemporaryDirectory() as scratch:
        video, boxes, tracks = (Path(scratch, name) for name in ("in.npy", "boxes.txt", "tracks.txt"))
        np.save(video, frames)
        outputs = ["--boxes", str(boxes), "--tracks", str(tracks)]
        subprocess.run([*reprocs, str(video), "--set", "input.fps=15", "--train-frames", "20", *outputs], check=True)
        return [switches(truth, found) for found in (read_mot(tracks), byte_track(read_mot(boxes), len(frames)))]


def main() -> None:
    own, flags = split_flags(sys.argv[2:])
    parser = argparse.ArgumentParser(prog="scripts/accuracy")
    parser.add_argument("data", nargs="?", type=Path, default=os.environ.get("REPROCS_DATA"))
    parser.add_argument("--events", action="store_true")
    parser.add_argument("--tracks", action="store_true")
    options = parser.parse_args(own)
    reprocs = [sys.argv[1], "separate", "--quiet", "--threads", "1", *flags]
    found = sorted(options.data.glob("**/groundtruth")) if options.data else []
    sequences = [truth.parent for truth in found if sequence_input(truth.parent)]
    if options.events and not sequences:
        parser.error("name a folder of sequences with ground truth, or set REPROCS_DATA")

    def shares(name: str, row: list[int]) -> list[str]:
        return [name, *(f"{row[k] / row[k + 1]:.3f} of {row[k + 1]}" if row[k + 1] else "" for k in (0, 2))]

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        if options.events:
            results = list(pool.map(lambda sequence: counts(reprocs, sequence), sequences))
            rows = [shares(sequence.name, row) for sequence, row in zip(sequences, results)]
            head = ["share in an event", "frames with an object", "empty frames"]
            print(table([head, *rows, shares("all", np.sum(results, axis=0).tolist())]), end="\n\n")
        if options.events and (videos := sorted(options.data.glob("empty/*.mp4"))):
            scans = zip(videos, pool.map(lambda video: in_events(reprocs, video), videos))
            rows = [[video.stem, str(events), f"{len(frames)} of {count}"] for video, (frames, events, count) in scans]
            print(table([["empty scene", "false events", "frames in them"], *rows]), end="\n\n")
        if options.tracks:
            ours, peer = np.sum(list(pool.map(lambda seed: crossing(reprocs, seed), range(CROSSINGS))), axis=0)
            print(f"Identity switches in {CROSSINGS} crossings: {ours}, and {peer} with ByteTrack on the same boxes.")


if __name__ == "__main__":
    try:
        main()
    except subprocess.CalledProcessError:
        sys.exit("a run failed")
