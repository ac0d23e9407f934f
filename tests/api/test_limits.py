"""Bodies are refused as they arrive, not after."""

import json
import socket

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epishift.service.api.limits import MAX_JSON_BYTES, MAX_NESTING, MEGABYTE, JsonBuffer
from epishift.service.errors import BadInput
from epishift.service.ingest import MAX_FILE_BYTES
from tests.api.replies import problem
from tests.samples import quick_fit

FORM = "multipart/form-data; boundary=b"


def status_before_the_end(server, content_type, length_header, chunks):
    """Send a body that never ends, and return the status that comes all the same."""
    address = server.http.base_url.host, server.http.base_url.port
    with socket.create_connection(address, timeout=60) as connection:
        head = f"POST /v1/fits HTTP/1.1\r\nHost: localhost\r\nContent-Type: {content_type}\r\n"
        connection.sendall(f"{head}{length_header}\r\n\r\n".encode())
        for chunk in chunks:
            connection.sendall(b"%x\r\n%b\r\n" % (len(chunk), chunk))
        return int(connection.recv(100).split()[1])


def part(name):
    return f'--b\r\nContent-Disposition: form-data; name="{name}"\r\n\r\n'.encode()


def over(limit):
    return [b" " * MEGABYTE] * (limit // MEGABYTE + 1)


@pytest.mark.parametrize("content_type", ["application/json", FORM])
def test_a_declared_length_is_refused_before_any_of_the_body(server, content_type):
    assert status_before_the_end(server, content_type, f"Content-Length: {10**10}", []) == 413


@pytest.mark.parametrize(
    ("content_type", "chunks", "status"),
    [
        ("application/json", over(MAX_JSON_BYTES), 413),
        ("application/json", [b"["] * (MAX_NESTING + 1), 422),
        (FORM, [part("spec"), *over(MAX_JSON_BYTES)], 413),
        (FORM, [part("file"), *over(MAX_FILE_BYTES)], 413),
    ],
    ids=["json", "nesting", "spec", "file"],
)
def test_an_undeclared_length_is_refused_on_the_way(server, content_type, chunks, status):
    chunked = "Transfer-Encoding: chunked"
    assert status_before_the_end(server, content_type, chunked, chunks) == status


def test_the_limit_is_exact_and_stated(server):
    def post(size):
        return server.http.post("/v1/series/preview", content=json.dumps(quick_fit()).ljust(size))

    assert post(MAX_JSON_BYTES).status_code == 200
    assert "8 MB" in problem(post(MAX_JSON_BYTES + 1), 413)["detail"]


@settings(derandomize=True, database=None, deadline=None)
@given(
    texts=st.lists(
        st.text('\\"[]{}a', max_size=6), min_size=MAX_NESTING - 1, max_size=MAX_NESTING + 2
    ),
    chunk=st.integers(1, 9),
)
def test_nesting_is_measured_across_chunks_and_outside_strings(texts, chunk):
    value = None
    for depth, text in enumerate(texts):
        value = [text, value] if depth % 2 else {text: value}
    body = json.dumps(value).encode()
    buffer = JsonBuffer("body")
    try:
        for start in range(0, len(body), chunk):
            buffer.write(body[start : start + chunk])
    except BadInput:
        assert len(texts) > MAX_NESTING
    else:
        assert len(texts) <= MAX_NESTING
        assert buffer.text() == body
