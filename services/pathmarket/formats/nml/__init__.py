"""NML: `dds` finds the topologies in a file, and `networks` turns each into ports."""
