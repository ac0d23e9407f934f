"""Short ways to make requests and files, and to look at what comes of them."""

import datetime as dt
import io
import struct
import zipfile

import openpyxl
import pytest

from epishift.service.errors import BadInput
from epishift.service.ingest import Upload, parse_request, plan_batch, plan_fit, plan_preview
from epishift.service.schemas.batch_requests import FileBatchRequest
from epishift.service.schemas.requests import FileFitRequest, FitRequest

COUNTS = [12, 30, 75, 190, 480, 950, 1336, 2040, 2750, 2300, 1700, 1100, 640, 310]
MONDAY = dt.date(2020, 3, 9)


def days(count, start=MONDAY, every=1):
    return [start + dt.timedelta(every * index) for index in range(count)]


def request(values=COUNTS, *, model=None, sampler=None, interventions=(), **series):
    dates = [str(day) for day in days(len(values))]
    return {
        "series": {"measure": "incidence", "values": values, "dates": dates, "population": 1e6}
        | series,
        "model": model or {},
        "sampler": sampler or {},
        "interventions": list(interventions),
    }


def plan(*args, **options):
    return plan_fit(parse_request(FitRequest, request(*args, **options)))


def preview(*args, **options):
    return plan_preview(parse_request(FitRequest, request(*args, **options)))


def read(content, **series):
    spec = {"series": {"measure": "incidence", "population": 1e8} | series}
    upload = Upload(content.encode() if isinstance(content, str) else content)
    return plan_preview(parse_request(FileFitRequest, spec), upload)


def planned(content, *, series=None, **spec):
    """The plan of a file's fit, or with `by` or `columns` those of its batch by their groups."""
    series = {"measure": "incidence", "population": 1e6} | (series or {})
    spec |= {"series": series, "sampler": {"seed": 1}}
    upload = Upload(content.encode() if isinstance(content, str) else content)
    if not {"by", "columns"} & spec.keys():
        return plan_fit(parse_request(FileFitRequest, spec), upload)
    batch = plan_batch(parse_request(FileBatchRequest, spec), upload)
    return {each.group: each.plan or each.error for each in batch.groups}


def lines(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def values(reply):
    return [row.value for row in reply.rows]


def exposures(reply):
    return [row.exposure for row in reply.rows]


def warnings(reply):
    return {warning.code: warning.detail for warning in reply.warnings}


def refusal(function, *args, **options):
    with pytest.raises(BadInput) as caught:
        function(*args, **options)
    return caught.value.errors[0]


def table(header="date,cases", row="{day},{count}", counts=COUNTS, dates=None):
    pairs = enumerate(zip(dates or days(len(counts)), counts, strict=True), 1)
    rows = [row.format(t=t, day=day, count=count) for t, (day, count) in pairs]
    return "\n".join([header, *rows]) + "\n"


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return saved(book)


def saved(book):
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def zipped(parts):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return stream.getvalue()


def parquet(rows):
    arrow = pytest.importorskip("pyarrow")
    header, *body = rows
    stream = io.BytesIO()
    columns = dict(zip(header, map(list, zip(*body, strict=True)), strict=True))
    pytest.importorskip("pyarrow.parquet").write_table(arrow.table(columns), stream)
    return stream.getvalue()


def ods(rows, day_0="1899-12-30"):
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p>'
        kind, field = ("date", "date-value") if isinstance(value, dt.date) else ("float", "value")
        return f'<table:table-cell office:value-type="{kind}" office:{field}="{value}">'

    lines = ("".join(f"{cell(value)}</table:table-cell>" for value in row) for row in rows)
    body = "".join(f"<table:table-row>{line}</table:table-row>" for line in lines)
    sheet = f'<table:table table:name="data">{body}</table:table>'
    first = f'<table:null-date table:date-value="{day_0}"/>'
    sheet = f"<table:calculation-settings>{first}</table:calculation-settings>{sheet}"
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest></manifest:manifest>",
            "content.xml": f"<office:document-content>{sheet}</office:document-content>",
        }
    )


def xlsb(rows, from_1904=False):
    """The fewest records of [MS-XLSB] that make a sheet. Dates are written as text."""

    def record(kind, data=b""):
        number = bytes([kind]) if kind < 128 else bytes([kind & 127 | 128, kind >> 7])
        return number + bytes([len(data)]) + data

    def string(text):
        return struct.pack("<I", len(text)) + text.encode("utf-16-le")

    sheet = record(0x94, struct.pack("<4I", 0, len(rows) - 1, 0, len(rows[0]) - 1)) + record(0x91)
    for number, row in enumerate(rows):
        sheet += record(0, struct.pack("<I13x", number))
        for column, value in enumerate(row):
            kind, data = (
                (5, struct.pack("<d", value)) if isinstance(value, int) else (6, string(str(value)))
            )
            sheet += record(kind, struct.pack("<I4x", column) + data)
    book = record(0x99, struct.pack("<II", 0x20 | from_1904, 0) + string(""))
    book += record(0x9C, struct.pack("<II", 0, 1) + string("rId1") + string("data"))
    link = '<Relationships><Relationship Id="rId1" Type="{}" Target="{}"/></Relationships>'
    kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/"
    return zipped(
        {
            "_rels/.rels": link.format(kinds + "officeDocument", "xl/workbook.bin"),
            "xl/workbook.bin": book + record(0x90) + record(0x9D) + record(0x84),
            "xl/_rels/workbook.bin.rels": link.format(kinds + "worksheet", "worksheets/sheet1.bin"),
            "xl/worksheets/sheet1.bin": sheet + record(0x92),
        }
    )
