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
METHODS = {
    "reprocs": "s-ReProCS",
    "altproj": "AltProj",
    "pcp": "PCP",
    "rpca-gd": "RPCA-GD",
    "grasta": "GRASTA",
    "orpca": "ORPCA",
}
PANEL_WIDTH = 240
FAILED = "failed"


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


def draw(columns: list[tuple[str, Path]], size: tuple[int, int], frames: list[int], figure: Path) -> None:
    """Each column is a title over some `frames` of a video, cut to `size`."""
    chosen = "+".join(f"eq(n,{frame})" for frame in frames)
    panel = f"select='{chosen}',crop={size[0]}:{size[1]}:0:0,format=rgb24,scale={PANEL_WIDTH}:-2,"
    panel += f"tile=1x{len(frames)}:padding=4:color=white,pad=iw+4:ih+32:2:30:white"
    title = "expansion=none:font=DejaVu Sans:fontsize=17:x=(w-text_w)/2:y=22-max_glyph_a"
    graph = "".join(f"[{k}]{panel},drawtext=text='{name}':{title}[c{k}];" for k, (name, _) in enumerate(columns))
    graph += "".join(f"[c{k}]" for k in range(len(columns))) + f"hstack={len(columns)}"
    inputs = [word for _, video in columns for word in ("-i", str(video))]
    subprocess.run(ffmpeg(*inputs, "-filter_complex", graph, "-frames:v", "1", "-update", "1", figure), check=True)


def run(reprocs: str, video: Video, folder: Path, figure: Path) -> list[str]:
    """Each method's milliseconds a frame, and a note. One that fails, as for lack of memory, is left out."""
    command = [reprocs, "separate", str(sequence_input(folder) or folder), "--quiet", "--preset", video.preset]
    command += CURTAIN_TO_MR if folder.name.lower() == "curtain" else []
    with tempfile.TemporaryDirectory() as scratch:
        # A preview's first quarter is the input.
        columns, times = [("original", Path(scratch, "preview.y4m"))], []
        done = subprocess.run(
            [*command, "--preview", columns[0][1], "--report", "-"], stdout=subprocess.PIPE, check=True
        )
        report = json.loads(done.stdout)
        for method, name in METHODS.items():
            out = Path(scratch, f"{method}.y4m")
            # The share of outliers is the one that the paper gives RPCA-GD.
            flags = ["--method", method, "--set", "outlier_fraction=0.2", "--out", str(out), "--report", "-"]
            done = subprocess.run([*command, *flags], stdout=subprocess.PIPE, check=False)
            times.append(FAILED if done.returncode else f"{json.loads(done.stdout)['timings']['ms_per_frame']:.1f}")
            columns += [] if done.returncode else [(f"{name} ({times[-1]} ms)", out)]
        frames = sorted({min(TRAINING_FRAMES + shown, report["frames"]) - 1 for shown in video.shown})
        draw(columns, (report["width"], report["height"]), frames, figure)
    return [*times, f"{report['frames']} frames; wrote {figure}"]


def main(reprocs: str, data: Path, out: Path) -> int:
    out.mkdir(parents=True, exist_ok=True)
    rows = [["ms a frame", "the paper's s-ReProCS", *METHODS.values(), "note"]]
    for video in VIDEOS:
        folder = next((path for path in sorted(data.iterdir()) if path.name.lower() in video.folders), None)
        result = ["-"] * len(METHODS) + [f"missing: there is no folder {' or '.join(video.folders)}"]
        try:
            result = run(reprocs, video, folder, out / f"{video.preset}.png") if folder else result
        except subprocess.CalledProcessError:
            result = [FAILED] * len(METHODS) + ["see above"]
        rows.append([video.preset.upper(), str(video.paper_milliseconds), *result])
    print(f"{table(rows)}\n\nOur times include decoding, training and writing. The paper's are from other hardware.")
    return int(any(FAILED in row for row in rows))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], Path(sys.argv[2]).resolve(), Path(sys.argv[3]).resolve()))
