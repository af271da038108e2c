"""HTML reports, made from the small plain data that `results` gives them."""
