"""A CSV, TSV or Excel file to readings.

`text` and `workbook` give rows of cells; `layout` finds the header; `long` and `wide` pick out
dates and values; `collect` reads them. Where a file could mean two things, it is refused.
"""

from epishift.service.errors import BadInput, TooLarge
from epishift.service.ingest.files.layout import Layout, find_layout
from epishift.service.ingest.files.long import find_columns, read_long
from epishift.service.ingest.files.text import text_table
from epishift.service.ingest.files.wide import read_wide
from epishift.service.ingest.files.workbook import is_workbook, workbook_tables
from epishift.service.ingest.phrases import listed, quoted
from epishift.service.ingest.readings import Readings
from epishift.service.ingest.upload import MAX_FILE_BYTES, Upload
from epishift.service.schemas.series import FileSeries


def read_file(upload: Upload, options: FileSeries) -> Readings:
    content = upload.content
    if len(content) > MAX_FILE_BYTES:
        raise TooLarge(
            f"The file is over {MAX_FILE_BYTES >> 20} MB. Keep only the rows and columns to fit."
        )
    if is_workbook(content):
        layout = _sheet_with_series(content, options)
    elif options.sheet is not None:
        raise BadInput("series.sheet", "The file is text, not a workbook. Leave this out.")
    else:
        layout = find_layout(text_table(content), options)
    return read_wide(layout, options) if layout.wide else read_long(layout, options)


def _sheet_with_series(content: bytes, options: FileSeries) -> Layout:
    """The one sheet that holds such a series; sheets of notes are passed over."""
    best: Layout | None = None
    names: dict[bool, list[str]] = {True: [], False: []}  # by whether the sheet has dates
    failures: list[BadInput] = []
    for table in workbook_tables(content, options.sheet):
        try:
            layout = find_layout(table, options)
            dated = layout.wide or find_columns(layout, options).time.dated
        except BadInput as failure:
            failures.append(failure)
            continue
        if best is None or (dated and not names[True]):
            best = layout
        names[dated].append(table.sheet or "")
    # An error about a column means that the sheet does hold a table.
    about_columns = [failure for failure in failures if failure.errors[0].field != "file"]
    if best is None or (about_columns and not names[True] and options.value_column is None):
        raise (about_columns or failures)[0]
    if len(rivals := names[True] or names[False]) > 1:
        raise BadInput(
            "series.sheet",
            f"Several sheets hold such a series. Choose from {listed(map(quoted, rivals))}.",
        )
    return best
