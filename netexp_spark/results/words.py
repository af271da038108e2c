"""What the reports say about each estimator and each scheme, as they name none themselves.

A description is HTML that follows the estimator's name. Braces take an option of `analyze`, such
as {exposure}, or one of these:

    {covariates}    their names
    {if_first}      a clause, if this estimator answers the first question
    {scheme_note}   the scheme's `on_comparing`
"""

from typing import NamedTuple


class EstimatorWords(NamedTuple):
    description: str  # estimators with the same one share an entry in the report
    two_sided_description: str = ""
    estimates_launch: bool = False  # and so has a range
    is_wide: bool = False  # its interval may run off a chart, so that the others stay legible
    is_model_based: bool = False  # it does well only if the noise does not follow the graph


class SchemeWords(NamedTuple):
    on_counting: str = ""  # under the table of each arm's clusters
    on_comparing: str = ""  # on which nodes the arms are compared


_WEIGHTED = EstimatorWords(
    "use only nodes with at least {exposure} of their neighbours in their own arm.\n"
    "    They suit an effect that levels off by that share, and understate one that keeps growing. "
    "They are noisier, and their\n"
    "    intervals err on the wide side.",
    is_wide=True,
)

# In the order of the report's list. Of two that compare the arms, the later one leads.
ESTIMATORS = {
    "difference": EstimatorWords(
        "compares the arms' means{if_first}. Its test holds however nodes affect each other,\n"
        "    but it misses the part of the effect that leaks between arms.\n"
        "{scheme_note}"
    ),
    "adjusted": EstimatorWords(
        "does the same with less noise, by allowing for {covariates}. "
        "It answers the first question."
    ),
    "corrected": EstimatorWords(
        "adds the part that leaked, using only what the assignment decided at random. "
        "It answers the second question.",
        "is the slope of the outcome on the treated share, "
        "using only what the assignment decided at random.",
        estimates_launch=True,
    ),
    "linear": EstimatorWords(
        "regresses the outcome on the treated share of neighbours. "
        "Where outcomes follow the graph, as when\n"
        "    well-connected nodes are more active, it can find a spillover that is not there. "
        "Do not decide by it.",
        is_model_based=True,
    ),
    "hajek": _WEIGHTED,
    "horvitz_thompson": _WEIGHTED,
}
# Those whose errors `design` predicts. The A/A check widens the second.
GAP_ESTIMATOR, LAUNCH_ESTIMATOR = "difference", "corrected"

SCHEMES = {
    "blocked": SchemeWords(),
    "complete": SchemeWords(),
    "bernoulli": SchemeWords(),
    "two-level": SchemeWords(
        on_counting="The clusters counted are the half that were randomised whole.",
        on_comparing="It uses the half of the clusters that were randomised whole.",
    ),
}
