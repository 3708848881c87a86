"""The repository service: the system of record, and the only one that touches Redis."""
