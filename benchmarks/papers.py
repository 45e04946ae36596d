"""Reproduces the papers' results, and prints the tables of docs/papers.md."""

import argparse
import os
from pathlib import Path

import aids_paper
import alignment_paper
import allan_paper
import along_track_paper


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5, choices=range(1, 101), metavar="N", help="of each simulation")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="also draw the along-track filter's residuals")
    arguments = parser.parse_args()
    data = Path(os.environ.get("INS_AIDED_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))

    _show("Stationary updates and motion constraints", aids_paper.report(arguments.seeds))
    if data.is_dir():
        _show("Along-track filter", along_track_paper.report(data))
        if arguments.plot:
            along_track_paper.plot(data, arguments.plot)
    else:
        _show("Along-track filter", f"Skipped: the real recordings are not in {data}; set INS_AIDED_DATA.")
    _show("Allan variance", allan_paper.report(arguments.seeds))
    _show("QUEST and SAAM", alignment_paper.report())


def _show(title: str, text: str) -> None:
    print(f"## {title}\n\n{text}\n", flush=True)


if __name__ == "__main__":
    main()
