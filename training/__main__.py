"""The work of scripts/train.

Training goes in rounds. While one core fits the network to the examples so far, the other makes the next round's, with
the latest network keeping the backgrounds. So it learns from the faults that it causes itself.
"""

from __future__ import annotations

import argparse
import multiprocessing
import sys
import time
from concurrent.futures import Future, ProcessPoolExecutor
from pathlib import Path

import numpy as np
import torch

from . import examples, weights
from .films.library import BadData, gather
from .fitting import Fitter

# The rounds whose examples are kept, at about 0.5 GB each.
KEPT_ROUNDS = 8
# The share of the run over which the learning rate falls to nothing.
DECAY = 0.45
# From round to round, the network drifts on what the examples leave open. So the last rounds are averaged.
AVERAGED_ROUNDS = 7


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

    def shard(round_: int, half: int) -> Path:
        return work / f"examples-{round_}-{half}.bin"

    def order(pool: ProcessPoolExecutor, round_: int) -> list[Future[None]]:
        keeper = work / "keeper.weights"
        weights.write(weights.quantised(fitter.average) if fitter.steps else weights.threshold(), keeper)
        films = range(round_ * options.films, (round_ + 1) * options.films)
        halves = [half for half in range(2) if not shard(round_, half).exists()]
        how = library, options.reprocs, keeper, options.seed
        return [pool.submit(examples.make, *how, films[half::2], shard(round_, half)) for half in halves]

    spawn, start = multiprocessing.get_context("spawn"), time.monotonic()
    with ProcessPoolExecutor(2, spawn) as both:
        for job in order(both, first) if first < options.rounds else []:
            job.result()
    with ProcessPoolExecutor(1, spawn) as maker:
        for round_ in range(first, options.rounds):
            jobs = order(maker, round_ + 1) if round_ + 1 < options.rounds else []

            def pace(done: float, round_: int = round_) -> float:
                return float(min((1 - (round_ + done) / options.rounds) / DECAY, 1))

            recent = range(max(round_ + 1 - KEPT_ROUNDS, 0), round_ + 1)
            kept = [file for earlier in recent for half in range(2) if (file := shard(earlier, half)).exists()]
            losses = fitter.fit(kept, options.steps, pace, np.random.default_rng([options.seed, round_]))
            for job in jobs:
                job.result()
            if round_ >= options.rounds - min(AVERAGED_ROUNDS, options.rounds // 4 + 1):
                fitter.note_round()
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
    parser.add_argument("--rounds", type=positive, default=33)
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
