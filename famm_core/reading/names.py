"""What the names of columns and rows suggest."""

import re

_TIMES = re.compile(
    "t|time|times|timepoint|timepoints|timestamp|datetime|date|argvals|grid|tt|ms|msec|sec|secs|second|"
    "seconds|minute|minutes|hour|hours|frame|frames|wavelengths?|wavenumbers?|frequency|freq|"
    "percent|pct|cycle|lambda|zeit|temps|tiempo|tempo|tijd|tid|minuten|sekunden|stunden|minutos|"
    "segundos|horas|secondes|heures|время|时间|時間"
)
# These name an axis as often as a covariate.
_PERHAPS_TIMES = re.compile("s|x|age|ages|day|days|week|weeks|month|months|year|years|min|position")
_COUNTERS = re.compile("row|index|idx|n|no|nr|num|number|sample|samples|point|points|unnamed|step|tick")
_SUBJECTS = re.compile(
    "id|subject|subj|sub|participant|patient|person|individual|child|kid|boy|girl|infant|animal|mouse|rat|"
    "cow|pig|dog|plant|station|curve"
)
_IDS = re.compile("mice|(id|subject|subj|sub|participant|patient|person|animal|mouse|rat)s?(id)?")
_PERHAPS_SUBJECTS = re.compile("s|p|m|pt|pp|trial|rep|replicate|cell|neuron|roi|well|fish|fly|sweep")
_SUMMARIES = re.compile(
    "mean|means|average|avg|total|totals|subtotal|sum|median|sem|stdev|stddev|std|stderr|variance|"
    "deviation|mittelwert|summe|gesamt|moyenne|promedio|среднее|итого|平均|平均值|合计|"
    "stabw|stdabw|standardabweichung|standardfehler|sdev|stdv|ecart|écart|gemiddelde|desviación|desvio|média|"
    "標準偏差|標準誤差|标准差|合計"
)
# These may as well be a subject's name or initials.
_PERHAPS_SUMMARIES = re.compile(
    "sd|se|min|max|minimum|maximum|n|count|all|cv|ci|iqr|var|error|err|fehler|mw|mittel|moy|media|ave"
)
BASELINE = r"(?:baseline|bl|pre|pre[\W_]?dose|basal|fasting)"
_NUMBERED = re.compile(r"[\w-]*\d[\w-]*")


def _words(name: object) -> list[str]:
    """Split a name into words in lower case, leaving out any remark in brackets."""
    text = re.sub(r"\(.*?\)|\[.*?\]", " ", str(name)[:100])
    text = re.sub(r"(?<=\b\w)\.(?=\w\b)", "", text)  # S.E.M.
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text).casefold())


def names_time(name: object, *, perhaps: bool = False) -> bool:
    """Tell whether a name is that of an axis, or `perhaps` is."""
    known = (_TIMES.fullmatch(word) or (perhaps and _PERHAPS_TIMES.fullmatch(word)) for word in _words(name))
    return str(name).strip().startswith("%") or any(known)


def names_counter(name: object) -> bool:
    """Tell whether a name is that of running numbers."""
    words = [word for word in _words(name) if word not in ("column", "x")]
    return str(name).strip() in ("#", "X", "") or (bool(words) and all(map(_COUNTERS.fullmatch, words)))


def names_subjects(stem: str, *, perhaps: bool = False) -> bool:
    """Tell whether columns that are numbered after `stem` are subjects, as ``boy01`` is, or `perhaps` are."""
    words = " ".join(_words(stem))
    return bool(_SUBJECTS.fullmatch(words) or (perhaps and _PERHAPS_SUBJECTS.fullmatch(words)))


def names_ids(name: object) -> bool:
    """Tell whether a vector's name is that of the subjects' ids, as ``subj_no`` is and ``nodeID`` is not."""
    words = [word for word in _words(name) if not _COUNTERS.fullmatch(word)]
    return bool(words) and all(map(_IDS.fullmatch, words))


def summary_word(label: object, *, perhaps: bool = False) -> str | None:
    """Give the word that makes a label that of a summary, or `perhaps` does, as in "Mean (n=12)"."""
    if not isinstance(label, str) or _NUMBERED.fullmatch(label):
        return None
    words = _words(re.sub(r"\bn\s*=\s*\d+|95\s*%", "", label))
    if not 0 < len(words) <= 4 or any(word.isdecimal() for word in words):
        return None
    known = [_SUMMARIES, _PERHAPS_SUMMARIES] if perhaps else [_SUMMARIES]
    return next((word for word in (words[0], words[-1]) if any(each.fullmatch(word) for each in known)), None)
