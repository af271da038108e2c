"""How arms are drawn. `plan.py` is the way in, and nothing else knows a scheme by its name."""
