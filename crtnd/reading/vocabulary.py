"""What a column's name says of its contents. Names are matched here alone, and as whole words.

"survey_round", "SurveyRound" and "surveyround" all mention a round, but "background" does not.
"""

import functools
import re
import unicodedata

Topic = frozenset[str]


def _topic(terms: str) -> Topic:
    return frozenset(terms.split())


# A column takes a role if this is its whole name, apart from case, spaces and punctuation.
_USUAL_NAMES = {
    "cluster": "cluster clusterid clustername clusterno clusternumber clustercode clust village "
    "villageid villagename neighbourhood neighborhood community site siteid area ward",
    "treated": "treated arm studyarm trialarm treatmentarm intervention treatment treat trt group "
    "treatmentgroup studygroup allocation assignment",
    "start": "start startperiod startmonth startweek startstep treatmentstart interventionstart "
    "firsttreated firsttreatedperiod crossoverperiod",
    "period": "period timeperiod studyperiod month yearmonth quarter week year time wave date",
    "test_positive": "testpositive testpositives testpos positive positives pos cases npositive "
    "npos ncases test+",
    "test_negative": "testnegative testnegatives testneg negative negatives neg controls nnegative "
    "nneg ncontrols ofi test-",
    "total": "total tested ntested numtested numbertested notested totaltested tests ntests "
    "totaltests ntotal totaln denom denominator examined nexamined numberexamined trials ntrials",
    "person_time": "persontime personyears personmonths personweeks persondays pyears pyrs pyar "
    "childyears timeatrisk yearsatrisk",
    "result": "result testresult labresult pcrresult outcome",
    "count": "count counts freq frequency n",
}
# These are tried only where no column has a usual name.
_RARER_NAMES = {
    "period": "phase studyphase trialphase stage survey surveyround round timepoint visit",
    "test_positive": "events nevents event numevents num numerator numpositive numberpositive "
    "numpos nopositive positiven numcases infected ninfected successes",
    "test_negative": "numnegative numbernegative numneg nonegative negativen nonevents "
    "noncases failures",
    "total": "n testedn samplesize sampled screened enrolled totalenrolled participants "
    "nparticipants",
    "count": "number participants nparticipants people persons patients cnt fweight",
}
USUAL = {role: names.split() for role, names in _USUAL_NAMES.items()}
RARER = {role: _RARER_NAMES.get(role, "").split() for role in USUAL}
ROLE_NAMES = {role: frozenset([*USUAL[role], *RARER[role]]) for role in USUAL}

# A name mentions a topic if one of its words, or several in a row, is among the topic's terms.
ROUND = _topic(
    "survey svy round visit eventname wave phase period timepoint baseline midline endline"
)
ARM = _topic(
    "arm treat treated treatment trt tx intervention control placebo allocation allocated "
    "assignment assigned randomized randomised studygroup studygrp trialgroup randgroup randgrp"
)
RESULT = _topic("result outcome test pcr rdt elisa lab positive negative pos neg detected")
# In the legend of a column of codes.
TREATED_OR_POSITIVE = _topic(
    "intervention treated treatment active positive pos case detected reactive yes"
)
UNTREATED_OR_NEGATIVE = _topic(
    "control comparison comparator placebo sham untreated usual standard routine none pre before "
    "baseline delayed waitlist ctrl ofi negative neg no not non without"
)
SEX_OR_AGE = _topic("sex gender male female age")
DOSE = _topic("dose dosage cover coverage covered expos exposure exposed")
UNIT = _topic("unit clust cluster")
RANDOMIZATION = _topic("rand random randomized randomised randomization randomisation")
PLACE = _topic("district subdistrict county region province zone parish ward village lga")
STRATA = _topic(
    "strat stratvar strata stratum stratify stratified stratification pair paired pairing "
    "matchedset matchid"
)
BLOCK = _topic("block")
IDENTIFIER = _topic("id identifier no num number code")
PERSON = _topic("participant patient subject subj person individual respondent child record member")
HOME = _topic("house household hh home family compound dwelling building residence")
_PEOPLE, _HOMES, _IDS = ("|".join(sorted(topic)) for topic in (PERSON, HOME, IDENTIFIER))
_IDENTIFIER_NAME = re.compile(
    rf"({_HOMES})?({_PEOPLE}|line|study|case|screening|enroll?ment|pat|pt|part)({_IDS})"
    rf"|({_HOMES})member|id({_PEOPLE})?|{_PEOPLE}|[pus]id|usubjid|mrn"
    rf"|(first|last|sur|full|{_PEOPLE})?name"
)
# What several participants of one cluster may share.
SHARED = HOME | _topic("address phone date day week month time lat latitude lon long longitude gps")
PART_OF_A_NAME = _topic("firstname lastname surname")
POPULATION = _topic("pop population")
TIME_AT_RISK = _topic(
    "years months weeks days time atrisk followup py pyrs pyr pyar pyears pt pop population"
)
TESTS = _topic("test tested")
ALL_TESTS = _topic("total tested denom denominator examined")
NEGATIVES = _topic("neg negative control non ofi")
RUNNING_TOTAL = _topic("cum cumul cumulative running ytd todate")

_TOPICS = (
    *(ROUND, SEX_OR_AGE, DOSE, UNIT, RANDOMIZATION, STRATA, IDENTIFIER, PERSON, SHARED),
    *(TIME_AT_RISK, TESTS, ALL_TESTS, NEGATIVES, RUNNING_TOTAL, ARM, RESULT, PLACE, BLOCK),
)
# With these, the topics' terms are the words into which a name such as "svyround" can be split.
_OTHER_WORDS = _topic(
    "n study trial group grp cat band size name type cases dengue year birth enrol risk obs"
)
_LEXICON = _OTHER_WORDS.union(*_TOPICS)
_LONGEST_NAME = 100


def _split_glued(word: str) -> tuple[str, ...]:
    """Split a word that is made wholly of known words, or return no words if it is not."""
    if word in _LEXICON or word.removesuffix("s") in _LEXICON:
        return (word,)
    for end in range(len(word) - 1, 0, -1):
        if word[:end] in _LEXICON and (rest := _split_glued(word[end:])):
            return (word[:end], *rest)
    return ()


@functools.lru_cache(maxsize=1024)
def words(name: str) -> tuple[str, ...]:
    """Split a name into lower-case words, at punctuation, digits and changes of case."""
    letters = unicodedata.normalize("NFKD", name[:_LONGEST_NAME])
    letters = "".join(letter for letter in letters if not unicodedata.combining(letter))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", letters)
    written = re.findall(r"[^\W\d_]+|\d+", spaced.casefold())
    return tuple(part for word in written for part in _split_glued(word[:30]) or (word,))


def mentions(name: str, topic: Topic) -> bool:
    """Say whether up to three words in a row of a name spell a term of the topic, or its plural."""
    found = words(name)
    runs = ("".join(found[i : i + size]) for i in range(len(found)) for size in (1, 2, 3))
    return any(run in topic or run.removesuffix("s") in topic for run in runs)


def identifies_people(name: str) -> bool:
    """Say whether a whole name is one for the column of participants' identifiers."""
    return bool(_IDENTIFIER_NAME.fullmatch("".join(words(name))))


def identifies_homes(name: str) -> bool:
    """Say whether a whole name is one for the column of households' identifiers."""
    return bool(re.fullmatch(rf"({_HOMES})({_IDS})?", "".join(words(name))))
