"""Checks that every test of an error shares."""


def problem(reply, status):
    """The reply's problem document, which must be well formed and have that status."""
    assert reply.status_code == status, reply.text
    assert reply.headers["Content-Type"] == "application/problem+json"
    document = reply.json()
    assert document["status"] == status
    assert all(document[member] for member in ("type", "title", "detail"))
    return document


def refused_fields(reply):
    return [error["field"] for error in problem(reply, 422)["errors"]]
