"""Column names are matched as whole words."""

import pytest

from crtnd.reading import vocabulary


@pytest.mark.parametrize(
    ("topic", "mentioning", "others"),
    [
        (
            vocabulary.ROUND,
            ["survey_round", "SurveyRound", "surveyround", "svy2", "redcap_event_name", "Visits"],
            ["ethnic_background", "booked_online", "microwave", "periodontitis", "visitor"],
        ),
        (
            vocabulary.STRATA,
            ["Strata", "pair_id", "PairID", "pairno", "matched set", "randomization stratum"],
            ["repair", "impaired", "administrator", "strategy"],
        ),
        (
            vocabulary.SHARED,
            ["hhID", "HHID", "householdno", "Date of birth", "gps.lat"],
            ["isolate", "candidate", "platelets", "colony"],
        ),
        (vocabulary.SEX_OR_AGE, ["agegrp", "Âge", "AGE_5"], ["agency", "village", "Essex"]),
    ],
)
def test_a_name_mentions_a_topic_only_in_whole_words(topic, mentioning, others):
    assert [n for n in mentioning + others if vocabulary.mentions(n, topic)] == mentioning
