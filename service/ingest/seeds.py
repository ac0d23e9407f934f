"""Seeds for requests that give none."""

import secrets


def resolve_seed(given: int | None) -> int:
    # Small enough to survive JavaScript's numbers, and R's integers and printing.
    return secrets.randbelow(2**31) if given is None else given
