"""Time and memory of the Allan analysis on ten simulated hours of an MTi-7 at 100 Hz. Needs allantools and Linux."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from page_tables import table

_REPEATS = 3


def _command(*words: str) -> tuple[str, str, str]:
    """A table row with the time and peak memory of a command."""
    began_s = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "ins_aided", *words], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"ins-aided {words[0]} failed")
    return f"`ins-aided {words[0]}`", f"{time.perf_counter() - began_s:.0f} s", f"{usage.ru_maxrss * 1024 / 1e6:.0f} MB"


def _curves() -> list[tuple[str, str, str]]:
    import allantools
    import numpy as np
    from allan_paper import ten_hours

    from ins_aided.calibration.allan.deviation import allan_curve

    samples = np.ascontiguousarray(ten_hours(0).gyro[:, 0])
    ours_s, theirs_s = [], []
    for _ in range(_REPEATS):
        began_s = time.perf_counter()
        curve = allan_curve(samples, 0.01)
        between_s = time.perf_counter()
        taus_s, deviation, *_ = allantools.oadev(samples, rate=100.0, data_type="freq", taus=curve.tau_s)
        ours_s.append(between_s - began_s)
        theirs_s.append(time.perf_counter() - between_s)
    shared = np.isin(np.rint(curve.tau_s * 100.0), np.rint(taus_s * 100.0))
    apart = np.abs(curve.deviation[shared] / deviation - 1.0).max()
    return [
        (f"one axis's curve, {len(curve.tau_s)} points", f"{min(ours_s):.2f} s", ""),
        (f"the same by allantools {allantools.__version__}, equal within {apart:.0e}", f"{min(theirs_s):.2f} s", ""),
    ]


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The commands come first: a child's peak memory counts from its parent's size.
    with tempfile.TemporaryDirectory() as folder:
        drive, out = (str(Path(folder, name)) for name in ("drive", "out"))
        rows = [
            _command("simulate", "static", "--sensor", "mti7", "--out", drive),
            _command("allan", drive, "--out", out),
        ]
    print(table(("10 h at 100 Hz", "time", "peak memory"), [*rows, *_curves()]))


if __name__ == "__main__":
    main()
