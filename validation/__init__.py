"""Statistical checks that take too long for the tests. Run them with `make validate`."""
