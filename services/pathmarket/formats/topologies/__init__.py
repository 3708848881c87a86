"""Network topologies. Each parser gives plain nodes and links, and one step makes offers of them."""
