"""What the [estimation] section says of standardised estimates."""

from pydantic import Field, PositiveFloat

from psuwalk.schemas.settings.files import Code
from psuwalk.schemas.settings.section import Section


class StandardSettings(Section):
    """A standard population, such as one by age. Each mean, proportion and ratio is then also given as it
    would be if every domain and group had that population's mix of classes."""

    column: str
    """The answer that holds each respondent's class, such as a band of ages."""

    population: dict[Code, PositiveFloat] = Field(min_length=2)
    """Each class's count or share, such as `{ "18-44" = 53, "45-64" = 30, "65+" = 17 }`."""
