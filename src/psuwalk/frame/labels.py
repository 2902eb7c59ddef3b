"""The labels by which readers know the domains."""

from collections.abc import Mapping

import pandas as pd

from psuwalk.errors import OFFENDERS_SHOWN, InputError, list_offenders, name_some, plural, suggest
from psuwalk.schemas.settings.domains import WHOLE


def label_domains(
    domains: pd.Series, setting: str | Mapping[str, str] | None, column: pd.Series | None, file: str
) -> dict[str, str]:
    """The label of each domain that has one: from the setting's table, or from the `column` that it names."""
    if (domains == WHOLE).all():
        return {}
    if isinstance(setting, Mapping):
        known = sorted(set(domains))
        for name in setting:
            if name not in known:
                raise InputError(
                    f'frame.domain_label names "{name}", which is no domain.{suggest(name, known)}'
                )
        return {name: setting[name].strip() for name in known if setting.get(name, "").strip()}
    if column is None:
        return {}
    pairs = pd.DataFrame({"domain": domains, "label": column}).dropna().drop_duplicates()
    labels = pairs.sort_values(["domain", "label"]).groupby("domain")["label"].agg(list)
    if len(mixed := labels[labels.map(len) > 1]):
        offenders = [f"{domain}: {name_some(names)}" for domain, names in mixed.head(OFFENDERS_SHOWN).items()]
        raise InputError(
            f'{file}: column "{setting}" must give a domain one label, but gives several to '
            f"{plural(len(mixed), 'domain')}:\n{list_offenders(offenders, len(mixed))}\n"
            f'Name another column, or give the labels: domain_label = {{ "{mixed.index[0]}" = '
            f'"{mixed.iloc[0][0]}" }}.'
        )
    return {domain: names[0] for domain, names in labels.items()}
