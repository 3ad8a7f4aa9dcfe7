"""Living in one process with other threads, other copies of OpenBLAS, signals and forks."""

import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cv2
import numpy as np
import pytest

import reprocs

FRAMES = np.random.default_rng(1).integers(100, 110, (30, 60, 80), np.uint8)
FRAMES[20:, 10:30, 10:30] = 0


def run(script, folder=None, **environment):
    environment = {key: value for key, value in os.environ.items() if "_NUM_THREADS" not in key} | environment
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=folder, env=environment, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def masks(_=None):
    subtractor = reprocs.Subtractor()
    return np.array([subtractor.apply(frame) for frame in FRAMES])


@pytest.mark.parametrize("environment", [{}, {"OPENBLAS_NUM_THREADS": "2"}])
def test_the_import_starts_no_thread_and_leaves_the_environment(environment, tmp_path):
    script = """
import os, numpy
before = len(os.listdir("/proc/self/task"))
import reprocs
print(len(os.listdir("/proc/self/task")) - before, flush=True)
os.system("echo ${OPENBLAS_NUM_THREADS-unset}")"""
    assert run(script, tmp_path, **environment).split() == ["0", environment.get("OPENBLAS_NUM_THREADS", "unset")]


def test_ctrl_c_stops_a_long_call_while_python_runs_on(tmp_path):
    # The timer can fire only if the GIL is free, and the call would outlast the test's limit.
    script = """
import os, signal, threading, numpy, reprocs
# A background job inherits an ignored SIGINT, and Python then leaves it ignored.
signal.signal(signal.SIGINT, signal.default_int_handler)
frames = numpy.random.default_rng(1).normal(size=(20_000, 500))
threading.Timer(0.5, os.kill, [os.getpid(), signal.SIGINT]).start()
try:
    reprocs.separate(frames, "paper", alpha=200, rank=150, offline=True, offline_passes=100)
except KeyboardInterrupt:
    print("stopped", reprocs.separate(frames[:20])[0].shape)"""
    assert run(script, tmp_path) == "stopped (20, 500)"


def test_a_forked_child_works_too(tmp_path):
    script = """
import os, numpy, reprocs
subtractor, frame = reprocs.Subtractor(), numpy.zeros((40, 40), "u1")
subtractor.apply(frame)
if os.fork() == 0:
    os._exit(len(subtractor.apply(frame)))
print(os.waitstatus_to_exitcode(os.wait()[1]))"""
    assert run(script, tmp_path) == "40"


def test_results_do_not_depend_on_threads():
    alone = masks()
    assert alone[-1].any()
    for count in [1, 3, 0]:
        reprocs.set_threads(count)
        with ThreadPoolExecutor(4) as pool:
            products = [pool.submit(np.linalg.svd, np.eye(200)) for _ in range(4)]
            assert all(np.array_equal(found, alone) for found in pool.map(masks, range(6)))
            assert all(np.allclose(product.result()[1], 1) for product in products)


def test_threads_can_share_a_subtractor():
    subtractor = reprocs.Subtractor()
    # A model of one frame does not know the noise yet.
    for frame in FRAMES[:20]:
        subtractor.apply(frame)
    with ThreadPoolExecutor(4) as pool:
        assert not any(mask.any() for mask in pool.map(subtractor.apply, FRAMES[:20]))


def test_the_readme_runs(tmp_path):
    video = cv2.VideoWriter(str(tmp_path / "input.mp4"), cv2.VideoWriter.fourcc(*"mp4v"), 10, (80, 60), False)
    for frame in FRAMES:
        video.write(frame)
    video.release()
    recipes = re.findall(r"```python\n(.*?)```", (Path(__file__).parents[1] / "README.md").read_text(), re.DOTALL)
    assert run("".join(recipes), tmp_path).endswith("\n3 (400, 3) []")
    assert cv2.imread(str(tmp_path / "empty.png")).shape == (60, 80, 3)
