"""Joining the tables of issued years across design periods."""

import numpy as np
import pandas as pd

ByYear = dict[int, pd.DataFrame]


def join_periods(
    *, sample: ByYear, field: ByYear, psus: ByYear, strata: ByYear, shared: ByYear
) -> dict[str, pd.DataFrame]:
    """Stack each kind of table, with a column `period`.

    `sample` and `field` are by year. The others are by the year in which their period starts. A sampled
    PSU's `predecessor_id` is the PSU of the period before with which it has most size in common.
    """
    starts = sorted(strata)

    def stack(tables: ByYear) -> pd.DataFrame:
        with_period = (
            table.assign(period=np.searchsorted(starts, year, side="right")) for year, table in tables.items()
        )
        return pd.concat(with_period, ignore_index=True)

    joined = {
        "sample": stack(sample).assign(predecessor_id=pd.Series(dtype="str")),
        "strata": stack(strata),
        "psus": stack({year: pd.DataFrame(table.drop(columns="geometry")) for year, table in psus.items()}),
    }
    if shared:
        largest_first = stack(shared).sort_values(["size", "old_id"], ascending=[False, True])
        predecessors = largest_first.drop_duplicates(["period", "new_id"]).set_index(["period", "new_id"])
        sampled = pd.MultiIndex.from_frame(joined["sample"][["period", "unit_id"]])
        joined["sample"]["predecessor_id"] = predecessors["old_id"].reindex(sampled).array
    if field:
        joined["field"] = stack(field)
    return joined
