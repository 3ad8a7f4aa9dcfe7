"""Trains one network.

Training goes in rounds. While one process fits the network to the examples so far, two make the next round's, with
the latest network at work in the product. So it learns from the faults that it causes itself.
"""

from __future__ import annotations

import copy
import multiprocessing
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import torch

from . import weights
from .films import chance
from .films.chance import Array
from .films.library import Library
from .fitting import Fitter, Losses
from .network import Network, Shape
from .weights import Weights

# The rounds whose examples are kept, at about 0.5 GB each.
KEPT_ROUNDS = 8
# The share of the early rounds over which the learning rate falls to nearly nothing.
DECAY = 0.45
# That of the first late round, as a share of the full rate.
LATE_PACE = 0.5
# And that of the first round, if trained networks are refined.
REFINING_PACE = 0.25


@dataclass(frozen=True)
class Course:
    """How one network is taught."""

    # Its field in `Weights`.
    name: str
    shapes: list[Shape]
    example: np.dtype[Any]
    # From the library, the product, its flags, a scratch folder, the film's number and whether the round is late.
    examples_of_film: Callable[[Library, Path, list[str], Path, int, bool], list[Array]]
    losses: Losses
    # The share of the rounds that are late. Those have more of the rare faults.
    late_share: float
    # From round to round, a network drifts on what the examples leave open. So this many last rounds are averaged.
    averaged: int


@dataclass(frozen=True)
class Run:
    library: Library
    reprocs: Path
    work: Path
    seed: int
    rounds: int
    films: int
    steps: int
    # Whether it goes on from trained networks. Then all its rounds are late.
    refines: bool = False


def make_examples(course: Course, run: Run, keeper: Path, films: range, out: Path, is_late: bool = False) -> None:
    """Writes the examples of these numbered films, with the weights of `keeper` at work in the product."""
    cv2.setNumThreads(1)
    flags, unfinished = ["--set", f"scene.weights={keeper}"], out.with_suffix(".part")
    with tempfile.TemporaryDirectory() as scratch, unfinished.open("wb") as file:
        for number in films:
            # Other films than those that the support network has learned, or it would seem better than it is.
            chance.seed(run.seed, number, *[1] * (course.name != "support"))
            examples = course.examples_of_film(run.library, run.reprocs, flags, Path(scratch), number, is_late)
            file.writelines(example.tobytes() for example in examples)
    unfinished.replace(out)


def _pace(early_rounds: int, rounds: int, round_: int, done: float) -> float:
    """The share of the full learning rate, when this share of a round is `done`."""
    if not early_rounds:
        return REFINING_PACE * (1 - (round_ + done) / rounds)
    if round_ >= early_rounds:
        return LATE_PACE * (rounds + 1 - round_ - done) / (rounds + 1 - early_rounds)
    return min((1 - (round_ + done) / (early_rounds + 1)) / DECAY, 1)


def train(course: Course, run: Run, others: Weights) -> Weights:
    """The `others`, with a new network in the course's place."""
    torch.set_num_threads(1)
    torch.manual_seed(run.seed)
    teacher = weights.unquantised(course.shapes[0], getattr(others, course.name)) if run.refines else None
    fitter = Fitter(copy.deepcopy(teacher) or Network(course.shapes), course.losses, teacher)
    first, checkpoint = 0, run.work / f"{course.name}.pt"
    if checkpoint.exists():
        state = torch.load(checkpoint)
        fitter.restore(state)
        first = state["round"]
        print(f"{course.name}: {first} rounds are done already, in {run.work}", flush=True)

    early_rounds = 0 if run.refines else run.rounds - round(course.late_share * run.rounds)

    def shard(round_: int, half: int) -> Path:
        return run.work / f"examples-{course.name}-{round_}-{half}.bin"

    def order(pool: ProcessPoolExecutor, round_: int) -> list[Future[None]]:
        keeper, latest = run.work / "keeper.weights", {course.name: weights.quantised(fitter.average)}
        weights.write(others._replace(**latest) if fitter.steps else others, keeper)
        films, make = range(round_ * run.films, (round_ + 1) * run.films), partial(make_examples, course, run, keeper)
        halves = [half for half in range(2) if round_ < run.rounds and not shard(round_, half).exists()]
        return [pool.submit(make, films[half::2], shard(round_, half), round_ >= early_rounds) for half in halves]

    start = time.monotonic()
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as makers:
        for job in order(makers, first):
            job.result()
        for round_ in range(first, run.rounds):
            jobs, recent = order(makers, round_ + 1), range(max(round_ + 1 - KEPT_ROUNDS, 0), round_ + 1)
            kept = [file for earlier in recent for half in range(2) if (file := shard(earlier, half)).exists()]
            shards = [np.asarray(np.memmap(file, course.example, "r")) for file in kept if file.stat().st_size]
            schedule, rng = partial(_pace, early_rounds, run.rounds, round_), np.random.default_rng([run.seed, round_])
            losses = fitter.fit(shards, run.steps, schedule, rng) if shards else []
            for job in jobs:
                job.result()
            if round_ >= run.rounds - (1 if run.refines else course.averaged):
                fitter.note_round()
            torch.save({**fitter.state(), "round": round_ + 1}, checkpoint.with_suffix(".part"))
            checkpoint.with_suffix(".part").replace(checkpoint)
            for half in range(2):
                shard(round_ + 1 - KEPT_ROUNDS, half).unlink(missing_ok=True)
            figures, seconds = " + ".join(f"{loss:.4f}" for loss in losses), time.monotonic() - start
            print(f"{course.name}: round {round_ + 1} of {run.rounds}, loss {figures}, {seconds:.0f} s", flush=True)
    for file in run.work.glob(f"examples-{course.name}-*.bin"):
        file.unlink()
    return others._replace(**{course.name: weights.quantised(fitter.over_rounds)})
