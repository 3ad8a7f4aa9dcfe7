"""The work of scripts/batch."""

from __future__ import annotations

import argparse
import csv
import hashlib
import json
import os
import shlex
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from shared import score, sequence_input, split_flags, table

VIDEO_SUFFIXES = set(
    ".3gp .asf .avi .dav .flv .gif .h264 .h265 .hevc .m2ts .m4v .mjpeg .mjpg .mkv .mov .mp4 .mpeg .mpg .mts .mxf .ogv "
    ".mat .npy .ts .vob .webm .wmv .y4m".split()
)
PICTURE_SUFFIXES = set(".bmp .jpe .jpeg .jpg .pgm .png .pnm .ppm .tga .tif .tiff .webp".split())
# With fewer pictures than this, a folder is not taken for a sequence.
FEWEST_PICTURES = 10
COLUMNS = ["input", "status", "frames", "seconds", "foreground", "events", "recall", "precision", "f_measure", "note"]


@dataclass
class Item:
    name: str
    source: Path
    results: Path
    truth: Path | None = None

    def is_done(self, flags: list[str]) -> bool:
        """Whether it has a finished report, made with the same flags."""
        stamp = self.results / "flags.json"
        return self.report() is not None and stamp.exists() and stamp.read_text() == describe(flags)

    def report(self) -> dict[str, Any] | None:
        """The report of a run that finished. It is written only if all outputs are."""
        try:
            report: dict[str, Any] = json.loads((self.results / "run.json").read_bytes())
        except (OSError, ValueError):
            return None
        return None if report.get("interrupted") else report


def describe(flags: list[str]) -> str:
    """The flags, with the contents of any file that they name, such as a config."""
    files = [Path(flag.split("=", 1)[-1]) for flag in flags]
    digests = [hashlib.sha256(path.read_bytes()).hexdigest() for path in files if os.path.isfile(path)]
    return json.dumps({"flags": flags, "files": digests})


def find_items(inputs: Path, results: Path) -> list[Item]:
    items = []
    for place, folders, files in os.walk(inputs, followlinks=True):
        folder = Path(place)
        source, truth = sequence_input(folder), folder / "groundtruth"
        # A folder of videos may well hold an input.mp4; a sequence has a folder of frames or ground truth.
        if source and (truth.is_dir() or any(path.suffix.lower() in {".jpg", ".png"} for path in source.glob("*"))):
            name = Path(folder.name) if folder == inputs else folder.relative_to(inputs)
            items.append(Item(str(name), source, results / name, folder if truth.is_dir() else None))
            folders.clear()
            continue
        above = {path.resolve() for path in [folder, *folder.parents]} | {results}
        folders[:] = sorted(
            name for name in folders if not name.startswith(".") and (folder / name).resolve() not in above
        )
        paths = sorted(folder / name for name in files if not name.startswith("."))
        pictures = [path for path in paths if path.suffix.lower() in PICTURE_SUFFIXES]
        is_sequence = len(pictures) >= FEWEST_PICTURES
        if is_sequence:
            name = Path(folder.name) if folder == inputs else folder.relative_to(inputs)
            items.append(Item(str(name), folder, results / name))
        for path in paths:
            is_stack = path.suffix.lower() in {".tif", ".tiff"} and not is_sequence
            if path.suffix.lower() in VIDEO_SUFFIXES or is_stack:
                items.append(Item(str(path.relative_to(inputs)), path, results / path.relative_to(inputs)))
            elif not (is_sequence and path.suffix.lower() in PICTURE_SUFFIXES):
                print(f"left out: {printable(str(path.relative_to(inputs)))}", file=sys.stderr)
    return items


def command(reprocs: str, item: Item, flags: list[str]) -> bytes:
    """A script for sh in which every name is quoted text."""
    outputs = {"--masks": "masks", "--events": "events.csv", "--report": "run.json"}
    words = [reprocs, "separate", str(item.source), "--overwrite", *flags]
    words += [word for flag, name in outputs.items() for word in (flag, str(item.results / name))]
    words += [] if any(flag.startswith("--threads") for flag in flags) else ["--threads", "1"]
    folder, log = shlex.quote(os.getcwd()), shlex.quote(str(item.results / "log.txt"))
    return os.fsencode(f"cd {folder} 2>/dev/null; {shlex.join(words)} 2>{log}")


def run_all(commands: list[list[str]], jobs: int | None, hosts: Path | None) -> None:
    if hosts is None:
        with ThreadPoolExecutor(jobs or os.cpu_count()) as pool:
            list(pool.map(subprocess.call, commands))
    elif commands:
        # Given no command of its own, parallel runs each record as it stands and substitutes nothing into it.
        parallel = ["parallel", "--null", "--sshloginfile", str(hosts.resolve())]
        parallel += ["--jobs", str(jobs)] if jobs else []
        lines = b"\0".join(os.fsencode(shlex.join(command)) for command in commands)
        subprocess.run(parallel, input=lines, env={**os.environ, "PARALLEL_SHELL": "/bin/sh"}, check=False)


def summarise(reprocs: str, item: Item) -> dict[str, str]:
    report, row = item.report(), {"input": item.name}
    if report is None:
        log = item.results / "log.txt"
        lines = log.read_text(errors="replace").splitlines() if log.exists() else []
        return {**row, "status": "failed", "note": next((line for line in lines if "error" in line), "not finished")}
    row["status"], row["note"] = ("damaged", report["damage"][0]) if report["damage"] else ("done", "")
    row["frames"], row["events"] = str(report["frames"]), str(len(report["events"]))
    row["seconds"] = f"{report['timings']['total_seconds']:.1f}"
    row["foreground"] = f"{sum(report['foreground_fraction']) / report['frames']:.4f}"
    if item.truth:
        try:
            scores = score(reprocs, item.results / "masks", item.truth)
            row.update({measure: f"{scores[measure]:.4f}" for measure in ("recall", "precision", "f_measure")})
        except subprocess.CalledProcessError as failure:
            row["note"] = failure.stderr.decode(errors="replace").strip()
    return row


def printable(cell: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in cell)


def as_text(cell: str) -> str:
    """An apostrophe keeps a spreadsheet from running the cell as a formula."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def main() -> int:
    reprocs = os.path.abspath(shutil.which(sys.argv[1]) or sys.argv[1])
    own, flags = split_flags(sys.argv[2:])
    parser = argparse.ArgumentParser(prog="scripts/batch")
    parser.add_argument("inputs", type=Path)
    parser.add_argument("results", type=Path)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--hosts", type=Path)
    options = parser.parse_args(own)
    if options.hosts and not shutil.which("parallel"):
        parser.error("--hosts needs GNU parallel, which is not installed; on Debian its package is parallel")
    if options.jobs is not None and options.jobs < 0:
        parser.error("--jobs cannot be negative")
    results = options.results.resolve()
    items = find_items(options.inputs.resolve(), results)
    if not items:
        parser.error(f"there is no video or sequence in {options.inputs}")
    if results == options.inputs.resolve():
        parser.error("RESULTS must be another folder than INPUTS")

    missing = [item for item in items if not item.is_done(flags)]
    print(f"{len(missing)} of {len(items)} inputs to do", file=sys.stderr)
    jobs = results / ".jobs"
    jobs.mkdir(parents=True, exist_ok=True)
    for number, item in enumerate(missing):
        item.results.mkdir(parents=True, exist_ok=True)
        (item.results / "run.json").unlink(missing_ok=True)
        (item.results / "flags.json").write_text(describe(flags))
        # In a file of its own, a command does not pass through the login shell, which may be tcsh.
        (jobs / str(number)).write_bytes(command(reprocs, item, flags))
    run_all([["sh", str(jobs / str(number))] for number in range(len(missing))], options.jobs, options.hosts)
    shutil.rmtree(jobs)

    summaries = [summarise(reprocs, item) for item in items]
    rows = [COLUMNS, *([printable(summary.get(column, "")) for column in COLUMNS] for summary in summaries)]
    with open(results / "summary.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([as_text(cell) for cell in row] for row in rows)
    print(table(rows))
    return int(any(summary["status"] == "failed" for summary in summaries))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
    except OSError as error:
        sys.exit(f"scripts/batch: {error}")
