"""A file as it arrives."""

from dataclasses import dataclass, field

MAX_FILE_BYTES = 128 * 2**20


@dataclass(frozen=True)
class Upload:
    """Its kind is told from its content, never from its name."""

    content: bytes = field(repr=False)
