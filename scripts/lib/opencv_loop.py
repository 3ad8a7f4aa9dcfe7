"""The usual loop around OpenCV's MOG2, for scripts/bench: decodes, subtracts, takes a 5x5 median, and counts.

Usage: opencv_loop.py VIDEO|FOLDER MOG2|reprocs

It prints the seconds spent in `apply`, those of its first call and of the slowest after that, and the count.
"""

import importlib
import logging
import sys
import time
from pathlib import Path

# Imported by name, as these exist only in the benchmark's own environment and not where types are checked.
cv2 = importlib.import_module("cv2")


def main(source: Path, method: str) -> None:
    if source.is_dir():
        frames = (cv2.imread(str(path)) for path in sorted(source.iterdir()))
    else:
        capture = cv2.VideoCapture(str(source))
        frames = (capture.retrieve()[1] for _ in iter(capture.grab, False))
    if method == "MOG2":
        subtractor = cv2.createBackgroundSubtractorMOG2()
    else:
        subtractor = importlib.import_module("reprocs").Subtractor()
    seconds, count = [], 0
    for frame in frames:
        start = time.perf_counter()
        mask = subtractor.apply(frame)
        seconds.append(time.perf_counter() - start)
        count += cv2.countNonZero(cv2.medianBlur(mask, 5))
    print(sum(seconds), seconds[0], max(seconds[1:]), count)


if __name__ == "__main__":
    # The notice of a guessed frame rate would come once in every round.
    logging.getLogger("reprocs").setLevel(logging.ERROR)
    main(Path(sys.argv[1]), sys.argv[2])
