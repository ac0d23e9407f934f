"""A file to readings."""

from epishift.service.errors import BadInput
from epishift.service.ingest.readings import Readings
from epishift.service.ingest.upload import Upload
from epishift.service.schemas.series import FileSeries


def read_file(upload: Upload, options: FileSeries) -> Readings:
    raise BadInput("file", "Files cannot be read yet. Send the series as JSON.")
