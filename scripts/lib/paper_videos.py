"""The work of scripts/paper-videos."""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from shared import ffmpeg, sequence_input, table

TRAINING_FRAMES = 400


class Video(NamedTuple):
    preset: str
    folders: tuple[str, ...]
    paper_milliseconds: float
    # The frames in the paper's figure, counted from the end of training.
    shown: tuple[int, int]


VIDEOS = [
    Video("mr", ("mr", "curtain"), 16.5, (140, 630)),
    Video("sl", ("sl", "switchlight", "switch-light"), 85.4, (200, 999)),
    Video("lb", ("lb", "lobby"), 72.5, (260, 610)),
]
# MR is the last 1,209 frames of Curtain, at half its size.
CURTAIN_TO_MR = ["--start", "1756", "--scale", "80x64"]


def run(reprocs: str, video: Video, folder: Path, figure: Path) -> list[str]:
    command = [reprocs, "separate", str(sequence_input(folder) or folder), "--quiet", "--preset", video.preset]
    command += CURTAIN_TO_MR if folder.name.lower() == "curtain" else []
    # Timed without the pictures, whose writing is no part of the method.
    report = json.loads(subprocess.run([*command, "--report", "-"], stdout=subprocess.PIPE, check=True).stdout)
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run([*command, "--preview", f"{scratch}/frames"], check=True)
        frames = sorted(Path(scratch, "frames").iterdir())
        first, second = (frames[min(TRAINING_FRAMES + shown, len(frames)) - 1] for shown in video.shown)
        # A preview's first two quarters are the original and the background.
        tiles = "".join(f"[{k % 2}]crop=iw/4:ih:{k // 2}*iw/4:0,scale=320:-1[t{k}];" for k in range(4))
        grid = f"{tiles}[t0][t1][t2][t3]xstack=inputs=4:layout=0_0|w0_0|0_h0|w0_h0"
        subprocess.run(ffmpeg("-i", first, "-i", second, "-filter_complex", grid, "-update", "1", figure), check=True)
    return [f"{report['timings']['ms_per_frame']:.2f}", f"{report['frames']} frames; wrote {figure}"]


def main(reprocs: str, data: Path, out: Path) -> int:
    out.mkdir(parents=True, exist_ok=True)
    rows, failed = [["video", "paper's ms a frame", "ours", "note"]], False
    for video in VIDEOS:
        folder = next((path for path in sorted(data.iterdir()) if path.name.lower() in video.folders), None)
        result = ["-", f"missing: there is no folder {' or '.join(video.folders)}"]
        try:
            result = run(reprocs, video, folder, out / f"{video.preset}.png") if folder else result
        except subprocess.CalledProcessError:
            result, failed = ["-", "failed: see above"], True
        rows.append([video.preset.upper(), str(video.paper_milliseconds), *result])
    print(f"{table(rows)}\n\nOurs includes decoding and training. The paper's times are from other hardware.")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], Path(sys.argv[2]).resolve(), Path(sys.argv[3]).resolve()))
