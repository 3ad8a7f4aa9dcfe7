"""The work of scripts/train.

Training goes in rounds. While one process fits the network to the examples so far, two make the next round's, with
the latest network keeping the backgrounds. So it learns from the faults that it causes itself. A fifth of the rounds
are late ones, which start on fresh examples with more of the rare faults, at a low learning rate.
"""

from __future__ import annotations

import argparse
import math
import multiprocessing
import sys
import time
from concurrent.futures import Future, ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import torch

from . import examples, weights
from .films.library import BadData, gather
from .fitting import Fitter

# The rounds whose examples are kept, at about 0.5 GB each.
KEPT_ROUNDS = 8
# The share of the early rounds over which the learning rate falls to nearly nothing.
DECAY = 0.45
# That of the first late round, as a share of the full rate.
LATE_PACE = 0.25
# From round to round, the network drifts on what the examples leave open. So the last early rounds and the last late
# ones are averaged. The late ones alone give more false alarms on real footage.
AVERAGED_EARLY, AVERAGED_LATE = 6, 3
# How much a late round counts for beside an early one.
LATE_WEIGHT = 1.2


def pace(early_rounds: int, rounds: int, round_: int, done: float) -> float:
    """The share of the full learning rate, when this share of a round is `done`."""
    if round_ >= early_rounds:
        return LATE_PACE * (rounds + 1 - round_ - done) / (rounds + 1 - early_rounds)
    return min((1 - (round_ + done) / (early_rounds + 1)) / DECAY, 1)


def train(options: argparse.Namespace) -> None:
    work: Path = options.work.resolve()
    work.mkdir(parents=True, exist_ok=True)
    roots, recipe = [root.resolve() for root in options.data], work / "recipe.txt"
    wanted = "\n".join([f"seed {options.seed}", *map(str, roots)])
    if recipe.exists() and recipe.read_text() != wanted:
        raise BadData(f"{work} holds a run on other data or with another seed: delete it, or name another with --work")
    library = gather(roots, work / "footage")
    recipe.write_text(wanted)

    torch.set_num_threads(1)
    torch.manual_seed(options.seed)
    fitter, first, checkpoint = Fitter(), 0, work / "checkpoint.pt"
    if checkpoint.exists():
        state = torch.load(checkpoint)
        fitter.restore(state)
        first = state["round"]
        print(f"going on from round {first + 1}, in {work}", flush=True)

    early_rounds = options.rounds - options.rounds // 5

    def shard(round_: int, half: int) -> Path:
        return work / f"examples-{round_}-{half}.bin"

    def order(pool: ProcessPoolExecutor, round_: int) -> list[Future[None]]:
        keeper = work / "keeper.weights"
        weights.write(weights.quantised(fitter.average) if fitter.steps else weights.threshold(), keeper)
        films = range(round_ * options.films, (round_ + 1) * options.films)
        halves = [half for half in range(2) if not shard(round_, half).exists()]
        how = library, options.reprocs, keeper, options.seed
        is_late = round_ >= early_rounds
        return [pool.submit(examples.make, *how, films[half::2], shard(round_, half), is_late) for half in halves]

    spawn, start = multiprocessing.get_context("spawn"), time.monotonic()
    with ProcessPoolExecutor(2, spawn) as makers:
        for job in order(makers, first) if first < options.rounds else []:
            job.result()
        for round_ in range(first, options.rounds):
            jobs = order(makers, round_ + 1) if round_ + 1 < options.rounds else []
            is_late = round_ >= early_rounds
            recent = range(max(round_ + 1 - KEPT_ROUNDS, early_rounds * is_late), round_ + 1)
            kept = [file for earlier in recent for half in range(2) if (file := shard(earlier, half)).exists()]
            # Many steps on the first few late examples would unlearn the rest.
            steps = math.ceil(options.steps * len(recent) / KEPT_ROUNDS) if is_late else options.steps
            schedule = partial(pace, early_rounds, options.rounds, round_)
            losses = fitter.fit(kept, steps, schedule, np.random.default_rng([options.seed, round_]))
            for job in jobs:
                job.result()
            end, averaged = (options.rounds, AVERAGED_LATE) if is_late else (early_rounds, AVERAGED_EARLY)
            if round_ >= end - min(averaged, end // 4 + 1):
                fitter.note_round(LATE_WEIGHT if is_late else 1)
            torch.save({**fitter.state(), "round": round_ + 1}, work / "checkpoint.part")
            (work / "checkpoint.part").replace(checkpoint)
            for half in range(2):
                shard(round_ + 1 - KEPT_ROUNDS, half).unlink(missing_ok=True)
            figures = " + ".join(f"{loss:.4f}" for loss in losses)
            print(
                f"round {round_ + 1} of {options.rounds}: loss {figures}, {time.monotonic() - start:.0f} s",
                flush=True,
            )
    weights.write(weights.quantised(fitter.over_rounds), options.out)
    print(f"wrote {options.out}")
    # The next run is then one from nothing, and the disk is free again.
    for file in [*work.glob("examples-*.bin"), checkpoint, recipe]:
        file.unlink(missing_ok=True)


def positive(text: str) -> int:
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/train")
    parser.add_argument("data", metavar="DATA", nargs="+", type=Path)
    parser.add_argument("--reprocs", type=Path, required=True, help=argparse.SUPPRESS)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--work", type=Path, required=True)
    parser.add_argument("--seed", type=positive, default=1)
    parser.add_argument("--rounds", type=positive, default=39)
    parser.add_argument("--films", type=positive, default=180)
    parser.add_argument("--steps", type=positive, default=2500)
    options = parser.parse_args()
    if not options.out.parent.is_dir() or options.out.is_dir():
        parser.error(f"cannot write {options.out}")
    try:
        train(options)
    except (BadData, OSError) as error:
        sys.exit(f"train: {error}")


if __name__ == "__main__":
    main()
