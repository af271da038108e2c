"""`assign`: the arms that a plan gives, and how a running experiment is continued."""
