"""Stacks of noise, and the program that reads them."""

import json
import os
import subprocess

import numpy as np
import pytest

needs_program = pytest.mark.skipif("REPROCS" not in os.environ, reason="REPROCS does not name the program")

FRAMES, HEIGHT, WIDTH = 4, 37, 50


def run(folder, *arguments):
    command = [os.environ["REPROCS"], "separate", *arguments, "--overwrite", "--report", "-"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


def read(folder, *arguments, keeps_values=False):
    """The frames as they were read, and the report."""
    # Under the paper's rule, each pixel is whole in the cut-outs or in the filled background.
    flags = [] if keeps_values else ["--preset=paper", "--background=filled", "--foreground=alpha"]
    done = run(folder, *arguments, "--out", "bg.npy", "--fg", "fg.npy", *flags)
    assert done.returncode == 0, done.stderr
    background, foreground = np.load(folder / "bg.npy"), np.load(folder / "fg.npy")
    if keeps_values:
        return background + foreground, json.loads(done.stdout)
    colours, alpha = foreground[..., :-1], foreground[..., -1:]
    return np.where(alpha > 0, colours, background.reshape(colours.shape)).squeeze(), json.loads(done.stdout)


def noise(*shape, dtype=np.uint16, seed=0):
    return np.random.default_rng(seed).integers(0, 120, (*shape, HEIGHT, WIDTH)).astype(dtype)
