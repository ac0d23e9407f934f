"""The compiled numerics. Internal: nothing here is a stable interface."""
