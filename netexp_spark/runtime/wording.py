"""Wording that messages and reports share."""


def format_count(count: int, singular: str, plural: str | None = None) -> str:
    """Format a count with the words that agree with it, such as "1 node" or "2,000 rows have"."""
    return f"{count:,.0f} {singular if count == 1 else plural or singular + 's'}"
