"""The measures of scripts/bench on a card with very many files."""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import time
from datetime import datetime, timedelta
from pathlib import Path

from bench_clips import H264
from shared import ffmpeg

FRAMES, RATE = 10, 10


def card(video: Path, folder: Path, count: int) -> Path:
    """So many files of one second, ten minutes apart and in a folder for each day. Every fifth has a visitor."""
    folder.mkdir()
    scene = f"[0]trim=end_frame=1,scale=320:240,loop={FRAMES - 1}:1,setpts=N/{RATE}/TB[scene]"
    empty, visited = (folder.with_name(f"{folder.name}-{kind}.mp4") for kind in ("empty", "visited"))
    for file, top in ((empty, 999), (visited, 120)):
        graph = f"{scene};color=0x702020:s=24x64:r={RATE}[a];[scene][a]overlay=x=60+120*t:y={top},noise=c0s=3:c0f=t"
        options = ["-filter_complex", graph, "-r", str(RATE), "-frames:v", str(FRAMES)]
        subprocess.run(ffmpeg("-i", video, *options, *H264, file), check=True)
    for index in range(count):
        name = folder / f"{datetime(2024, 1, 1) + timedelta(minutes=10 * index):%Y-%m-%d/gate_%Y%m%d_%H%M%S}.mp4"
        name.parent.mkdir(exist_ok=True)
        os.link(visited if index % 5 == 4 else empty, name)
    return folder


def page_seconds(page: Path) -> str:
    """How long Chromium takes to show a review page, and then to sort it."""
    if not shutil.which("chromium"):
        return "there is no chromium to time the review page with"
    script = """<script>const painted = () => new Promise(done => requestAnimationFrame(() => setTimeout(done)));
        painted().then(async () => { const shown = performance.now(), order = document.querySelector("select");
        order.value = "score"; order.dispatchEvent(new Event("input", { bubbles: true })); await painted();
        console.log(`timed ${document.querySelectorAll(".event").length} ${shown} ${performance.now() - shown}`); });
        </script>"""
    timed, log = page.with_name("timed.html"), page.with_name("chromium.log")
    timed.write_text(page.read_text() + script)
    flags = ["--headless", "--no-sandbox", "--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    flags += ["--enable-logging=stderr", "--remote-debugging-port=0", f"--user-data-dir={page.with_name('profile')}"]
    with log.open("w") as out, subprocess.Popen(["chromium", *flags, timed.as_uri()], stderr=out) as browser:
        for _ in range(600):
            time.sleep(0.1)
            if found := re.search(r"timed (\d+) ([\d.]+) ([\d.]+)", log.read_text()):
                break
        browser.terminate()
    if not found:
        return "the review page did not show within a minute"
    shown, sorted_ = (float(found[k]) / 1000 for k in (2, 3))
    return f"a review page of {found[1]} events is shown in {shown:.1f} s, and sorted in {sorted_:.1f} s"
