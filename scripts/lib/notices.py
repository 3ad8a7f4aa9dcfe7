"""Prints the notices of what is built into a package.

Usage: notices.py CRATE TARGET [COPYRIGHT FILE]...

The crates come from the lock file, and each one's texts from its own source.
"""

from __future__ import annotations

import json
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
NOTICE = re.compile(r"licen[cs]e|copying|copyright|notice", re.IGNORECASE)


def cargo(*arguments: str) -> str:
    return subprocess.run(
        ["cargo", *arguments, "--locked"], cwd=ROOT, stdout=subprocess.PIPE, check=True
    ).stdout.decode()


def section(title: str, text: str) -> str:
    return f"{'=' * 79}\n{title}\n{'=' * 79}\n\n{text.strip()}\n"


def crates(package: str, target: str) -> list[str]:
    tree = cargo(
        "tree", "--package", package, "--target", target, "--edges", "normal,no-proc-macro", "--prefix", "none"
    )
    linked = {tuple(line.split()[:2]) for line in tree.splitlines()}
    users: dict[str, list[str]] = {}
    listing = []
    for crate in json.loads(cargo("metadata", "--format-version", "1"))["packages"]:
        if crate["source"] and (crate["name"], f"v{crate['version']}") in linked:
            name, folder = f"{crate['name']} {crate['version']}", Path(crate["manifest_path"]).parent
            authors = ", ".join(author.split(" <")[0] for author in crate["authors"])
            listing.append(f"{name}: {crate['license'] or 'see below'}{f'; by {authors}' if authors else ''}")
            for file in sorted(folder.rglob("*")):
                if file.is_file() and NOTICE.match(file.name) and file.suffix != ".rs":
                    users.setdefault(file.read_text(errors="replace").strip(), []).append(name)
    texts = [section(", ".join(dict.fromkeys(names)), text) for text, names in users.items()]
    return [section("Rust crates, and Rust's standard library (MIT OR Apache-2.0)", "\n".join(listing)), *texts]


def main(package: str, target: str, *copyrights: str) -> None:
    network = (ROOT / "docs/network.md").read_text()
    credits_ = network[network.index("| source |") :].split("\n## ")[0]
    libraries = [section(Path(file).parent.name, Path(file).read_text()) for file in copyrights]
    print(
        section("The footage that the network was trained on", credits_), *libraries, *crates(package, target), sep="\n"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
