"""Time the reading of a million rows, and find the peak memory. Usage: python benchmarks/reading.py

It needs the test extra to write the files, and Linux to measure memory.
"""

import multiprocessing
import re
import statistics
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from xiloop.identification import read_record

ROWS = 1_000_000


def write_files(folder: Path) -> list[Path]:
    import xlsxwriter
    from scipy.io import savemat

    t = np.arange(ROWS) / 10
    y = -np.expm1(-np.maximum(t - 400, 0) / 9000) + np.random.default_rng(0).normal(0, 0.01, ROWS)
    table = np.c_[t, t >= 100, y.round(4)]
    plain, dated, book, matlab = (folder / name for name in ("plain.csv", "dated.csv", "book.xlsx", "v7.mat"))

    np.savetxt(plain, table, fmt="%.1f,%g,%.4f", header="time,u,y", comments="")
    stamps = np.datetime64("2024-03-17T12:00") + np.arange(ROWS) * np.timedelta64(100, "ms")
    rows = (f"{stamp};{u:g};{y:.4f}\n" for stamp, (_, u, y) in zip(stamps, table.tolist(), strict=True))
    dated.write_text("time;u;y\n" + "".join(rows).replace(".", ","), "utf-16")
    with xlsxwriter.Workbook(book, {"constant_memory": True}) as workbook:
        sheet = workbook.add_worksheet()
        for k, row in enumerate([["time", "u", "y"], *table.tolist()]):
            sheet.write_row(k, 0, row)
    savemat(matlab, dict(zip(("time", "u", "y"), table.T, strict=True)), do_compression=True)
    return [plain, dated, book, matlab]


def peak_megabytes() -> float:
    # getrusage would report the parent's peak.
    (kilobytes,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return int(kilobytes) * 1024 / 1e6


def measure(path: Path) -> tuple[float, float, float]:
    before, start = peak_megabytes(), time.perf_counter()
    record = read_record(path)
    seconds = time.perf_counter() - start
    np.testing.assert_allclose(record.time, np.arange(ROWS) / 10)
    return seconds, before, peak_megabytes()


def main() -> None:
    print(f"{ROWS:,} rows of 3 columns; the median of 3 readings, each in a new process")
    context = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool,
    ):
        for path in write_files(Path(folder)):
            seconds, before, peak = map(statistics.median, zip(*pool.map(measure, [path] * 3), strict=True))
            print(
                f"{path.name:10} {path.stat().st_size / 1e6:5.1f} MB {seconds:6.2f} s, "
                f"peak memory {peak:.0f} MB ({before:.0f} MB before reading)"
            )


if __name__ == "__main__":
    main()
