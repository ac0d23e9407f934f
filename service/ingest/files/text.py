"""Delimited text: its encoding, its delimiter, and its rows as a stream."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import islice

from epishift.service.errors import BadInput
from epishift.service.ingest.files.dates import looks_like_date
from epishift.service.ingest.files.numbers import is_missing, looks_like_number
from epishift.service.ingest.files.table import Row, Table, text

MAX_LINE_CHARACTERS = 2**21
# In order of trust: a comma may well be part of a number.
_DELIMITERS = "\t;|,"
_NO_DELIMITER = "\x1f"
_SNIFFED_LINES, _SNIFFED_CHARACTERS, _SNIFFED_CELLS = 200, 2**19, 40
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_KINDS = {
    "a PDF": re.compile(rb"%PDF-"),
    "compressed": re.compile(rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf"),
    "a Parquet file": re.compile(rb"PAR1[\x00-\x1f]"),
    "HTML or XML": re.compile(rb"\s*<(\?xml|!doctype|html|table)", re.IGNORECASE),
    "JSON": re.compile(rb'\s*(\[\s*)?\{\s*"'),
}
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19]")


def text_table(content: bytes) -> Table:
    encoding = _encoding(content)
    head = _open(content, encoding).read(_SNIFFED_CHARACTERS)
    if not text(head[:10_000]) and len(head) <= 10_000:
        raise BadInput("file", "The file is empty. Send a table with a column of values.")
    kind = next((name for name, start in _OTHER_KINDS.items() if start.match(content[:512])), None)
    if kind or len(_CONTROL.findall(head)) > len(head) / 50:
        raise BadInput("file", f"The file is {kind or 'not text'}. Send CSV, TSV or Excel.")
    delimiter = _delimiter(list(islice(io.StringIO(head, newline=""), _SNIFFED_LINES)))
    return Table(partial(_rows, content, encoding, delimiter), delimiter=delimiter)


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte that goes with each digit and Latin letter.
    head = content[:2048]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    return "utf-8-sig"


def _open(content: bytes, encoding: str) -> io.TextIOWrapper:
    errors = "surrogateescape" if encoding == "utf-8-sig" else "replace"
    return io.TextIOWrapper(io.BytesIO(content), encoding, errors, newline="")


def _delimiter(lines: list[str]) -> str:
    if declared := re.fullmatch(r'"?sep=([\t;|, ])"?\r?\n?', lines[0]):
        return declared[1]
    scores = {delimiter: _score(lines, delimiter) for delimiter in _DELIMITERS}
    most = max(rows for rows, _ in scores.values())
    plausible = [delimiter for delimiter, (rows, _) in scores.items() if rows and rows >= most / 2]
    best = max(plausible, key=lambda delimiter: scores[delimiter][1], default=",")
    return _NO_DELIMITER if best == "," and _is_one_column(lines) else best


def _is_one_column(lines: list[str]) -> bool:
    """A name above whole lines that are numbers, such as 0,25."""
    name, *cells = [line for line in lines if text(line)] or [""]
    numbers = all(looks_like_number(cell) or is_missing(cell) for cell in cells)
    return numbers and "," not in name and any("," in cell for cell in cells)


def _score(lines: list[str], delimiter: str) -> tuple[int, bool]:
    """How many rows split into dates or numbers, and whether a header splits the same way."""
    data: Counter[int] = Counter()
    header_widths = set()
    try:
        for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
            cells = row[:_SNIFFED_CELLS]
            if not any(looks_like_number(cell) or looks_like_date(cell) for cell in cells):
                header_widths |= set() if data else {len(row)}
            elif len(row) > 1:
                data[len(row)] += 1
    except csv.Error:
        pass  # Judged by the rows so far; reading will report it if this is the delimiter.
    return data.total(), bool(data) and data.most_common(1)[0][0] in header_widths


def _lines(stream: io.TextIOWrapper) -> Iterator[str]:
    for line in iter(partial(stream.readline, MAX_LINE_CHARACTERS), ""):
        if len(line) == MAX_LINE_CHARACTERS:
            raise BadInput(
                "file", f"A line has over {MAX_LINE_CHARACTERS:,} characters. Send a table."
            )
        yield line


def _rows(content: bytes, encoding: str, delimiter: str) -> Iterator[tuple[int, Row]]:
    lines = _lines(_open(content, encoding))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = extra_lines = width = 0
    try:
        for number, row in enumerate(reader, 1):
            if reader.line_num != number + extra_lines:
                extra_lines = reader.line_num - number
                if _swallows_rows(row, delimiter, width):
                    raise _open_quote(number)
            width = len(row) or width
            yield number, row
    except csv.Error:
        raise _open_quote(number + 1) from None


def _swallows_rows(row: list[str], delimiter: str, width: int) -> bool:
    """Whether a quoted cell of several lines holds what look like the table's next rows."""
    inner = (line.split(delimiter) for cell in row for line in cell.splitlines()[1:])
    return any(
        len(cells) == width and any(looks_like_date(c) or looks_like_number(c) for c in cells)
        for cells in inner
    )


def _open_quote(number: int) -> BadInput:
    return BadInput(
        "file",
        f"In row {number} a quotation mark is never closed, or a cell is over "
        f"{csv.field_size_limit():,} characters long. Close the quotation or shorten the cell.",
    )
