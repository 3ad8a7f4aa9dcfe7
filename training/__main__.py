"""The work of scripts/train: first the support network, and then the matte network, which refines its results."""

from __future__ import annotations

import argparse
import math
import sys
from dataclasses import replace
from pathlib import Path

from . import rounds, weights
from .courses import MATTE, SUPPORT
from .films.library import BadData, gather

# The matte network's rounds, as a share of the support network's.
MATTE_SHARE = 0.25
BUILT_IN = Path(__file__).parents[1] / "src/model/network/built_in.weights"


def train(options: argparse.Namespace) -> None:
    work: Path = options.work.resolve()
    work.mkdir(parents=True, exist_ok=True)
    roots, recipe = [root.resolve() for root in options.data], work / "recipe.txt"
    wanted = "\n".join([f"seed {options.seed}", *["refined"] * options.refine, *map(str, roots)])
    if recipe.exists() and recipe.read_text() != wanted:
        raise BadData(
            f"{work} holds a run on other data or with another seed or start: delete it, or name another with --work"
        )
    library = gather(roots, work / "footage")
    recipe.write_text(wanted)

    count = options.rounds or (10 if options.refine else 44)
    run = rounds.Run(library, options.reprocs, work, options.seed, count, options.films, options.steps, options.refine)
    trained = rounds.train(SUPPORT, run, weights.read(BUILT_IN) if run.refines else weights.first_rules())
    trained = rounds.train(MATTE, run if run.refines else replace(run, rounds=math.ceil(MATTE_SHARE * count)), trained)
    weights.write(trained, options.out)
    print(f"wrote {options.out}")
    # The next run is then one from nothing.
    for file in [*work.glob("*.pt"), recipe]:
        file.unlink()


def positive(text: str) -> int:
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/train")
    parser.add_argument("data", metavar="DATA", nargs="+", type=Path)
    parser.add_argument("--reprocs", type=Path, required=True, help=argparse.SUPPRESS)
    parser.add_argument("--out", type=Path, default=BUILT_IN)
    parser.add_argument("--work", type=Path, required=True)
    parser.add_argument("--seed", type=positive, default=1)
    parser.add_argument("--rounds", type=positive)
    parser.add_argument("--films", type=positive, default=180)
    parser.add_argument("--steps", type=positive, default=2500)
    parser.add_argument("--refine", action="store_true")
    options = parser.parse_args()
    if not options.out.parent.is_dir() or options.out.is_dir():
        parser.error(f"cannot write {options.out}")
    try:
        train(options)
    except (BadData, OSError) as error:
        sys.exit(f"train: {error}")


if __name__ == "__main__":
    main()
