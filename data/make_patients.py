"""Write made_up_patients.csv, the patients of the guide's trial. All are random numbers.

Run it from the clone: python data/make_patients.py
"""

from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parent
# The wards that the guide's `crtnd randomize` command drew.
TREATED = [f"Ward {number:02}" for number in (1, 3, 4, 7, 8, 13, 15, 16, 17, 19)]
MONTHS = [f"2025-{month:02}" for month in range(1, 13)]
# The relative risk of dengue and of chikungunya at an exposure index of 1, against 0.
AT_FULL_DOSE = 0.35


def ward_patients(ward: pd.Series, rng: np.random.Generator) -> pd.DataFrame:
    """Draw those who would come to a clinic with no intervention, and then apply its effects."""
    is_treated = ward["ward"] in TREATED
    size = rng.poisson(0.6 * ward["test_negative"] + 0.5 * ward["test_positive"])
    month = rng.integers(0, len(MONTHS), size)
    age = np.minimum(3 + rng.gamma(2, 7.5, size), 45).astype(int)
    exposure = rng.beta(5, 1.5, size) if is_treated else rng.beta(1, 5, size)

    log_odds = np.log(ward["test_positive"] / ward["test_negative"]) + rng.normal(-0.2, 0.15)
    log_odds += 0.7 * np.cos(2 * np.pi * (month - 1) / 12) - 0.03 * (age - 18)
    has_dengue = rng.random(size) < 1 / (1 + np.exp(-log_odds))
    has_chikungunya = ~has_dengue & (rng.random(size) < 0.04)
    is_prevented = (has_dengue | has_chikungunya) & (rng.random(size) > AT_FULL_DOSE**exposure)
    # Adults in the treated wards come less readily, whatever their illness.
    stays_home = is_treated & (age >= 15) & (rng.random(size) < 0.2)

    serotypes = ["DENV1", "DENV2", "DENV3", "DENV4", "DENV1+DENV2"]
    serotype = rng.choice(serotypes, size, p=[0.2, 0.42, 0.13, 0.24, 0.01])
    result = np.where(has_dengue, "positive", "negative")
    result = np.where(rng.random(size) < 0.01, "inconclusive", result)
    patients = pd.DataFrame(
        {
            **ward[["ward", "district", "setting", "past_incidence"]],
            "arm": "Intervention" if is_treated else "Control",
            "month": np.array(MONTHS)[month],
            "age": age,
            "age_group": np.where(age < 15, "under 15", "15 and over"),
            "sex": rng.choice(["female", "male"], size),
            "exposure_index": exposure.round(2),
            "result": result,
            "serotype": np.where(result == "positive", serotype, ""),
            "chikungunya": np.where(has_chikungunya, "yes", "no"),
        }
    )
    return patients[~is_prevented & ~stays_home]


def patients() -> pd.DataFrame:
    rng = np.random.default_rng(2025)
    wards = pd.read_csv(FOLDER / "made_up_wards.csv")
    table = pd.concat(ward_patients(ward, rng) for _, ward in wards.iterrows())
    return table.sort_values("month", kind="stable", ignore_index=True)


if __name__ == "__main__":
    patients().to_csv(FOLDER / "made_up_patients.csv", index=False, lineterminator="\n")
