"""How the time and memory of reading a file grow with its size.

    python -m benchmarks.reading [--megabytes 120]

Each file is a long table of regions, of which `where` picks one. It is read in a fresh process,
at a tenth of the size and at the whole. The baseline is one bare pass of `csv.reader` or calamine.
"""

import argparse
import csv
import datetime as dt
import io
import multiprocessing
import tempfile
import time
from collections import deque
from collections.abc import Iterator
from pathlib import Path

import openpyxl
from python_calamine import CalamineWorkbook

from benchmarks.memory import peak_megabytes
from epishift.service.ingest import Upload, parse_request, plan_preview
from epishift.service.schemas.requests import FileFitRequest

DAYS = 1000
HEADER = ["date", "region", "cases", "deaths", "tests", "in_hospital"]
CSV_BYTES_A_REGION = 39 * DAYS
SPEC = {
    "series": {
        "measure": "incidence",
        "value_column": "cases",
        "where": {"region": "Region 0"},
        "population": 1_000_000,
    }
}


def rows(regions: int) -> Iterator[list[object]]:
    for day in range(DAYS):
        date = dt.date(2020, 1, 1) + dt.timedelta(day)
        for region in range(regions):
            cases = 100 + (day * 37 + region) % 900
            yield [date, f"Region {region}", cases, cases // 50, cases * 9, cases // 7]


def write(path: Path, regions: int) -> None:
    if path.suffix == ".csv":
        with path.open("w", newline="") as stream:
            writer = csv.writer(stream)
            writer.writerow(HEADER)
            writer.writerows(rows(regions))
        return
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(HEADER)
    for row in rows(regions):
        sheet.append(row)
    book.save(path)


def measure(path: Path) -> tuple[float, float, float]:
    """CPU seconds of reading, the same of the baseline, and the memory that reading added."""
    before = peak_megabytes()
    content = path.read_bytes()
    started = time.process_time()
    preview = plan_preview(parse_request(FileFitRequest, SPEC), Upload(content))
    seconds, memory = time.process_time() - started, peak_megabytes() - before
    assert len(preview.rows) == DAYS
    started = time.process_time()
    if path.suffix == ".csv":
        deque(csv.reader(io.TextIOWrapper(io.BytesIO(content), "utf-8", newline="")), maxlen=0)
    else:
        deque(CalamineWorkbook.from_path(path).get_sheet_by_index(0).iter_rows(), maxlen=0)
    return seconds, time.process_time() - started, memory


def main(megabytes: float = 120) -> None:
    csv_regions = max(20, int(megabytes * 2**20 / CSV_BYTES_A_REGION))
    print("file   rows        MB  seconds  to baseline  added MB  to a tenth")
    spawn = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, spawn.Pool(1, maxtasksperchild=1) as pool:
        # Writing a workbook is slow, so it gets fewer rows.
        for suffix, most in ((".csv", csv_regions), (".xlsx", max(10, csv_regions // 16))):
            path, tenth = Path(folder) / f"cases{suffix}", None
            for regions in (most // 10, most // 10 * 10):
                pool.apply(write, (path, regions))
                seconds, baseline, memory = pool.apply(measure, (path,))
                print(
                    f"{suffix:5} {regions * DAYS:9,} {path.stat().st_size / 2**20:6.1f} "
                    f"{seconds:8.2f} {seconds / baseline:12.1f} {memory:9.0f}"
                    + (f" {seconds / tenth:11.1f}" if tenth else "")
                )
                tenth = seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Time and memory of reading a file, by its size.")
    parser.add_argument("--megabytes", type=float, default=120, help="of the largest CSV")
    main(parser.parse_args().megabytes)
