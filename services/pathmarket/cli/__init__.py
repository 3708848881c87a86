"""The `pathmarket` command."""
