"""Statistics of graphs, and scores of their communities."""
