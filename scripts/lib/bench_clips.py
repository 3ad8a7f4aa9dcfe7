"""The footage of scripts/bench, which is all made from one video."""

from __future__ import annotations

import subprocess
from dataclasses import dataclass
from pathlib import Path

from shared import ffmpeg

H264 = ["-an", "-preset", "veryfast", "-pix_fmt", "yuv420p"]
LARGE_FRAMES = 600
# The quiet recording has this many visits of five seconds, each in a stretch of this many seconds.
VISITS = 10
STRETCH = 60
QUIET_RATE = 10


@dataclass(frozen=True)
class Clips:
    video: Path
    scratch: Path
    reprocs: str

    def make(self, name: str, *arguments: str | Path) -> Path:
        subprocess.run(ffmpeg(*arguments, self.scratch / name), check=True)
        return self.scratch / name

    def large(self) -> Path:
        return self.make("1080p.mp4", "-i", self.video, "-frames:v", str(LARGE_FRAMES), "-vf", "scale=1920:1080", *H264)

    def looped(self) -> Path:
        return self.make(f"looped{self.video.suffix}", "-stream_loop", "9", "-i", self.video, "-c", "copy", "-an")

    def quiet(self) -> Path:
        """The video's empty scene at 1080p, with a sensor's noise and a key frame every two seconds."""
        plate = self.scratch / "plate.png"
        subprocess.run([self.reprocs, "separate", self.video, "--quiet", "--plate", plate], check=True)
        background = f"[0]scale=1920:1080,format=yuv420p,loop=-1:1,setpts=N/{QUIET_RATE}/TB[background]"
        visitor = f"color=0x702020:s=90x240:r={QUIET_RATE}[visitor]"
        visit = "[background][visitor]overlay=x='(t-40.5)*402-90':y=500,noise=c0s=3:c0f=t"
        graph = ["-filter_complex", f"{background};{visitor};{visit}", "-t", str(STRETCH)]
        keys = ["-g", str(2 * QUIET_RATE), "-sc_threshold", "0"]
        stretch = self.make("stretch.mp4", "-framerate", str(QUIET_RATE), "-i", plate, *graph, *keys, *H264)
        return self.make("quiet.mp4", "-stream_loop", str(VISITS - 1), "-i", stretch, "-c", "copy")
