"""Codes that stand for strata and variance units, and say nothing about where they are."""

from collections.abc import Iterable

import pandas as pd

from psuwalk.randomness import stream

UNMASKED_COLUMNS = ["variance_stratum", "variance_unit"]
MASKED_COLUMNS = ["masked_stratum", "masked_psu"]
# Nine digits fit a 32-bit integer, and leave so much room that two names rarely want the same code.
SMALLEST_CODE, CODES = 100_000_000, 900_000_000


def make_key(analysis: pd.DataFrame, mask_seed: int) -> pd.DataFrame:
    """Each `variance_stratum` and `variance_unit` beside its `masked_stratum` and `masked_psu`.

    A code follows from the seed and the name alone, not from a rank among the names. So it is the same in
    every year and window, and in a later export that has more of them.
    """
    key = analysis[UNMASKED_COLUMNS].drop_duplicates().sort_values(UNMASKED_COLUMNS, ignore_index=True)
    for name, masked in zip(UNMASKED_COLUMNS, MASKED_COLUMNS, strict=True):
        key[masked] = key[name].map(_draw_codes(key[name], mask_seed, name)).astype("int64")
    return key


def shuffle_replicates(replication: pd.DataFrame, window: str, mask_seed: int) -> pd.DataFrame:
    """A window's replicates in a secret order, each with the `source` column that now goes by its name.

    As they were made, the first jackknife replicate drops the first PSU of the first stratum, and so on.
    """
    rows = replication[replication["window"] == window].sort_values(
        "replicate", key=lambda names: names.str.zfill(32), ignore_index=True
    )
    shuffled = rows.iloc[stream(mask_seed, "mask", "replicates", window).random(len(rows)).argsort()]
    return shuffled.rename(columns={"replicate": "source"}).assign(replicate=rows["replicate"].to_numpy())


def _draw_codes(names: Iterable[str], mask_seed: int, kind: str) -> dict[str, int]:
    owners: dict[int, str] = {}
    for name in sorted(set(names)):
        generator = stream(mask_seed, "mask", kind, name)
        while (code := SMALLEST_CODE + int(generator.random() * CODES)) in owners:
            continue
        owners[code] = name
    return {name: code for code, name in owners.items()}
