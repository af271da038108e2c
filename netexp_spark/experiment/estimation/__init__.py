"""The estimators, as sums over blocks of whole clusters. They need no engine."""
