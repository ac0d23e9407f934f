"""Speed and memory, measured in one run on an otherwise idle machine. Run with `make bench`."""
