"""Who is exposed to whom. That is all in which the three kinds of graph differ."""
