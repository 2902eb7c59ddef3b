import pandas as pd
import pytest

from psuwalk.selection.blocks import locate_blocks
from tests.selection.designs import settings_of


@pytest.mark.parametrize(
    ("blocks", "areas", "expected"),
    [
        (["1.1.1", "1.2.1", "1.12.1"], ["1.1", "1.2"], ["1.1", "1.2", "outside"]),
        (["1-1", "12-1", "123-1", "12"], ["1", "12"], ["1", "12", "outside", "12"]),
        (["DE-111", "DE-121"], ["DE-11", "DE-12"], ["DE-11", "DE-12"]),
        (["060014001.00-1", "060034001.00-1"], ["06001"], ["06001", "outside"]),
    ],
)
def test_a_prefix_respects_the_separators_of_the_ids(blocks, areas, expected):
    table = pd.DataFrame({"area_id": blocks, "size": 1.0})
    found, notes = locate_blocks(table, pd.Series(areas), settings_of())
    assert found.fillna("outside").tolist() == expected
    assert [note.level for note in notes] == ["warning"] * expected.count("outside")
