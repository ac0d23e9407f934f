"""The REST service. Internal: its stable interfaces are HTTP, the command line and settings."""
