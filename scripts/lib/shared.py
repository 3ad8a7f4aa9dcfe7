"""What the scripts have in common."""

from __future__ import annotations

import json
import subprocess
from pathlib import Path


def split_flags(arguments: list[str]) -> tuple[list[str], list[str]]:
    """The script's own arguments, and those after `--`."""
    cut = arguments.index("--") if "--" in arguments else len(arguments)
    return arguments[:cut], arguments[cut + 1 :]


def sequence_input(folder: Path) -> Path | None:
    """The frames of a CDnet-style sequence, if the folder is one."""
    return next((path for path in (folder / "input", folder / "input.mp4") if path.exists()), None)


def ffmpeg(*arguments: str | Path) -> list[str]:
    return ["ffmpeg", "-nostdin", "-v", "error", "-y", *map(str, arguments)]


def score(reprocs: str, masks: Path, sequence: Path) -> dict[str, float]:
    """Raises CalledProcessError, with the cause in `stderr`, if the masks cannot be scored."""
    command = [reprocs, "evaluate", "--format", "json", "--", str(masks), str(sequence)]
    scores: dict[str, float] = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["mean"]
    return scores


def table(rows: list[list[str]]) -> str:
    """A Markdown table whose columns also line up in a terminal."""
    widths = [max(map(len, column)) for column in zip(*rows)]
    lines = ["| " + " | ".join(cell.ljust(width) for cell, width in zip(row, widths)) + " |" for row in rows]
    lines.insert(1, "|" + "|".join("-" * (width + 2) for width in widths) + "|")
    return "\n".join(lines)
