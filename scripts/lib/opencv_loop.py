"""The peer in scripts/bench: decodes a video or a folder, runs OpenCV's MOG2 and a 5x5 median, and counts."""

import importlib
import sys
from pathlib import Path

# Imported by name, as OpenCV exists only in the benchmark's own environment and not where types are checked.
cv2 = importlib.import_module("cv2")


def main(source: Path) -> None:
    if source.is_dir():
        frames = (cv2.imread(str(path)) for path in sorted(source.iterdir()))
    else:
        capture = cv2.VideoCapture(str(source))
        frames = (capture.retrieve()[1] for _ in iter(capture.grab, False))
    subtractor = cv2.createBackgroundSubtractorMOG2()
    print(sum(cv2.countNonZero(cv2.medianBlur(subtractor.apply(frame), 5)) for frame in frames))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
