"""A standard population, for direct standardisation."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from psuwalk.errors import name_some
from psuwalk.estimation.coding import Classes
from psuwalk.estimation.faults import refuse
from psuwalk.estimation.step2_weights import Weighted
from psuwalk.estimation.step4_estimates.groups import Entered
from psuwalk.sampling.sums import Matrix, as_array
from psuwalk.schemas.settings.tabulation import StandardSettings


@dataclass(frozen=True)
class Standard:
    """The classes of a standard population."""

    codes: np.ndarray
    """Each row's class, or -1 if it has none."""
    shares: np.ndarray
    """Each class's share of the standard population."""

    @classmethod
    def of(cls, weighted: Weighted, settings: StandardSettings) -> "Standard":
        """Every class that a respondent of the subpopulation has must be in the standard."""
        survey = weighted.survey
        classes = Classes.of(survey.columns[[settings.column]])
        labels = classes.labels[settings.column]
        places = pd.Index(list(settings.population)).get_indexer(labels)
        held = np.isin(np.arange(len(labels)), classes.codes[survey.inside & weighted.adjustments.responded])
        if (strays := held & (places < 0)).any():
            raise refuse(
                f'Column "{settings.column}" has values that the standard population lacks:',
                labels[strays],
                f"It has {name_some(settings.population)}. Recode the column to those classes, or leave the "
                "other respondents out with a subpopulation.",
            )
        sizes = np.array(list(settings.population.values()))
        return cls(np.append(places, -1)[classes.codes], sizes / sizes.sum())

    def divide(self, entered: Entered) -> Entered:
        """The same rows, with each class of each group as a group. `answered` stays that of whole groups."""
        group = entered.group * len(self.shares) + self.codes[entered.rows]
        return replace(entered, group=group, groups=entered.groups * len(self.shares))

    def join(self, values: Matrix) -> np.ndarray:
        """From values [..., class of a group], their weighted mean [..., group]."""
        by_class = (*values.shape[:-1], values.shape[-1] // len(self.shares), len(self.shares))
        return as_array(values).reshape(by_class) @ self.shares
