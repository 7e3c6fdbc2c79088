"""What a trial's counts and methods are called. With person-time, there are no negatives."""

import re
from typing import NamedTuple

from crtnd.analysis.records import RATE_RATIO, RELATIVE_RISK, SLOPE
from crtnd.core.linalg import Array
from crtnd.core.methods import LABELS
from crtnd.findings import UNCODED, Message, render
from crtnd.support.text import amount
from crtnd.trial import Trial

SCALES = {RELATIVE_RISK: "relative risk", RATE_RATIO: "rate ratio", SLOPE: "slope"}
_ADJECTIVES = ("exact", "adjusted", "studentized", "exchangeable")

_QUOTED = re.compile(r'"[^"]*"')
_FLAG = re.compile(r"(?<![\w-])--([a-z]+(?:-[a-z]+)*)")
_ADVICE = re.compile(r"(?:use|give|rely on) ", re.IGNORECASE)
_KEY = re.compile(rf"(?<![\w-])({'|'.join(LABELS)})\b(?! test)")


class Terms(NamedTuple):
    """`person` is one of those who are counted, and `frequency` is how common the disease is."""

    ratio: str
    positives: str
    negatives: str
    person: str
    frequency: str
    is_rate: bool

    def people(self, positives: Array, negatives: Array) -> Array:
        return positives if self.is_rate else positives + negatives

    def frequencies(self, positives: Array, negatives: Array) -> Array:
        if self.is_rate:
            return 1000 * positives / negatives
        return 100 * positives / (positives + negatives)

    def counts(self, positives: float, negatives: float) -> str:
        return f"{positives:,.0f}/{amount(negatives)}"


_TESTS = Terms(
    "relative risk", "test-positives", "test-negatives", "participant", "positive tests (%)", False
)
_RATES = Terms(
    "rate ratio", "cases", "person-time", "case", "cases per 1,000 units of person-time", True
)


def terms(trial: Trial) -> Terms:
    return _RATES if trial.is_rate else _TESTS


def capital(words: str) -> str:
    return words[:1].upper() + words[1:]


def method_phrase(method: str) -> str:
    """A method's name inside a sentence, as in "the exact log-contrast"."""
    name, _, variant = LABELS[method].partition(", ")
    if not name[1].isupper():
        name = name.lower()
    if name.endswith(("-adjusted", "-response")):
        name += " estimator"
    if variant in _ADJECTIVES:
        return f"the {variant} {name}"
    return f"the {name} ({variant})" if variant else f"the {name}"


def _without_advice(sentence: str, *, is_first: bool) -> str:
    kept: list[str] = []
    for clause in re.split(r"(?<=[;:]) ", sentence):
        states_the_matter = is_first and not kept
        if (_FLAG.search(clause) or _ADVICE.match(clause)) and not states_the_matter:
            return re.sub(r"[;:]$", ".", " ".join(kept))
        kept.append(clause)
    return sentence


def for_readers(message: str) -> str:
    """A message to whoever runs crtnd, reworded for whoever reads the report.

    Its advice on what to type goes, and methods have their names. Quoted text is left alone.
    """
    if isinstance(message, Message) and getattr(message, "code", "") != UNCODED:
        return render(message, "report")
    quotations = _QUOTED.findall(message)
    numbers = iter(range(len(quotations)))
    masked = _QUOTED.sub(lambda _: f'"{next(numbers)}"', message)
    sentences = []
    for place, sentence in enumerate(re.split(r"(?<=\.)\s+(?![a-z])|\n+", masked)):
        sentence = _without_advice(sentence, is_first=place == 0)
        sentence = _FLAG.sub(lambda flag: f"the option {flag[1].replace('-', ' ')}", sentence)
        sentences.append(capital(_KEY.sub(lambda key: method_phrase(key[1]), sentence)))
    words = " ".join(filter(None, sentences))
    return re.sub(r'"(\d+)"', lambda number: quotations[int(number[1])], words)
