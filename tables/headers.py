"""What people and tools call their columns, and the rows in which they sum up."""

from __future__ import annotations

import re
from functools import lru_cache

from shortlist.models.names import fold

_SEED = r"((random|rng|rand|run|sim)_?)?seed(_?(no\.?|number|id|value))?|rng|random_state"
_RUN = re.compile(
    r"(run|rep|repl|replication|replicate|repetition|trial|iter|iteration|sample|obs|observation|lauf|wiederholung"
    r"|réplication|répétition|réplica|corrida|essai)\.?_?(#|no\.?|nr\.?|num|number|id|idx|index)?"
    rf"|\[run_number\]|x\.run\.number\.|#|no\.?|nr\.?|n°|{_SEED}|index|row|unnamed:_0|"
)
_ROW_NUMBERS = ("", "index", "row", "unnamed:_0")
NUMBERED_RUN = re.compile(r"(run|rep|r|replication|replicate|trial|obs|seed)?_?#?[0-9]+")

_ROLES = {
    "system": "(system|scenario|alternative|design|config|configuration|policy|treatment)(_?(name|id))?|name",
    "value": "value|output|result|response|outcome",
    "n": "n|count|cnt|sample_size|(macro_?)?(replications|reps)|runs|rounds|samples|sims|simulations|trials|seeds"
    "|(n|num)_?(rep|run|obs|sim|seed|trial|sample)s?",
    "mean": "mean|average|avg|sample_mean",
    "sd": r"sd|std|stdev|stddev|std\.?_dev\.?|st\.?_dev\.?|standard_deviation|sample_sd",
    "variance": "var|variance|sample_variance",
    "se": r"se|sem|stderr|std\.?_err(or)?\.?|standard_error",
    "half_width": "(ci_)?(half_?width|hw)",
    "low": "(ci_|conf_)?(low|lower|lo|lcl)(_(ci|bound|limit))?",
    "high": "(ci_|conf_)?(high|upper|hi|ucl)(_(ci|bound|limit))?",
    "error": "error|err|ci|margin_of_error",
    "step": r"\[?(step|tick|ticks|time_?step)\]?|x\.step\.",
    "clock": r"t|time|clock|now|sim(ulation)?_?time|epoch|generation",
    "period": "day|week|month|year|hour|minute|period|date",
    "member": r"(agent|entity|customer|patient|turtle)(_?(id|no\.?|number))?|who|unique_id",
    "remark": "notes?|remarks?|comments?",
}
_ROLE = re.compile("|".join(f"(?P<{name}>{pattern})" for name, pattern in _ROLES.items()))
_MEASURE = re.compile(
    r"(response|measure|metric|kpi|output|variable|indicator|quantity|statistic|stat|\[?reporter\]?)(_?(name|type))?"
    r"|data_?(item|source)|object_?(name|type)"
)
_QUANTITY = re.compile(
    r"(?<![a-z])(wait|util|throughput|cost|profit|revenue|queue|delay|wip|occupancy|makespan|served|arrivals|stay"
    r"|backlog|lateness|tardiness|fill.?rate|service.?level|(?:cycle|lead|flow|idle).?time)"
)

TOTALS = {"total", "totals", "subtotal", "sum", "summe", "gesamt", "somme", "suma", "totale", "totaal"}
AVERAGES = {"mean", "means", "average", "averages", "avg", "mittelwert", "durchschnitt", "moyenne", "media", "promedio"}
_WHOLES = {"all", "overall", "summary", "aggregate"}
_STATISTICS = {
    *TOTALS,
    *AVERAGES,
    *_WHOLES,
    *("sd", "std", "stdev", "stddev", "stdv", "dev", "deviation", "stabw", "standardabweichung", "var", "variance"),
    *("se", "sem", "stderr", "err", "error", "cv", "ci", "confidence", "halfwidth", "width", "hw", "lcl", "ucl"),
    *("min", "minimum", "max", "maximum", "median", "range", "percentile", "quartile", "count", "n"),
}
_QUALIFIERS = {"grand", "sample", "standard", "st", "half", "of", "the", "runs", "lower", "upper", "low", "high"}
_QUALIFIERS |= {"interval", "limit", "bound", "value", "replications", "s", "p", "th"}
_WORD = re.compile(r"[^\W\d_]+")


@lru_cache(maxsize=4096)
def role(name: str) -> str | None:
    """The key of `_ROLES` that a header fits."""
    found = _ROLE.fullmatch(fold(name[:100]))
    return found.lastgroup if found else None


def names_runs(name: str) -> bool:
    """Whether a header is a usual one for a column of run numbers."""
    return _RUN.fullmatch(fold(name)) is not None


def names_rows(name: str) -> bool:
    """Whether a header is one for a mere count of rows, which says nothing of runs."""
    return fold(name) in _ROW_NUMBERS


def names_seeds(name: str) -> bool:
    return re.fullmatch(_SEED, fold(name)) is not None


def names_identifiers(name: str) -> bool:
    return re.fullmatch(r"(.*_)?(seed|stream|id|idx|counter)s?(_.*)?", fold(name[:100])) is not None


def names_measures(name: str) -> bool:
    """Whether a header is a usual one for a column that says which quantity a row holds."""
    return _MEASURE.fullmatch(fold(name)) is not None


def names_no_systems(name: str) -> bool:
    """As `names_measures`, but for "variable", under which melting a wide table puts its systems."""
    return names_measures(name) and fold(name) != "variable"


def quantity_in(name: str) -> str | None:
    """The first of the usual outputs of a simulation that a header mentions: "wait" for MeanWaitingTime."""
    found = _QUANTITY.search(re.sub("(?<=[a-z])(?=[A-Z])", " ", name[:100]).casefold())
    return found[1] if found else None


def words(label: str) -> set[str]:
    return set(_WORD.findall(label.casefold()))


def is_statistic(label: str) -> bool:
    """Whether a label is nothing but the name of a statistic, as "Std. Dev." and "95% CI, upper" are."""
    found = words(label)
    if re.search("[0-9]", label) and "%" not in label and not found & {"ci", "percentile", "quartile"}:
        return False
    return found <= _STATISTICS | _QUALIFIERS and bool(found & _STATISTICS or (not found and "%" in label))


def mentions_statistic(label: str) -> bool:
    return not _STATISTICS.isdisjoint(words(label))


def pattern_of(label: str) -> str:
    """A label with * for its numbers, which those of one series have in common."""
    return re.sub("[0-9]+", "*", label)
