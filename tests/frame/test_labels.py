import pandas as pd
import pytest

from psuwalk import InputError, frame_from

LIST = pd.DataFrame(
    {
        "ea": ["0901", "0902", "3001", "3002", "4501"],
        "hh": 80,
        "county": ["Grand Bassa", None, " Montserrado", "Montserrado", ""],
        "clan": [*"abcde"],
    }
)


def framed(label):
    return frame_from(LIST, id="ea", size="hh", domain_prefix=2, domain_label=label)


@pytest.mark.parametrize("label", ["county", {"30": "Montserrado", "09": "Grand Bassa"}])
def test_labels_come_from_a_column_or_a_table_and_leave_the_areas_as_they_were(label):
    frame = framed(label)
    assert frame.domain_labels == {"09": "Grand Bassa", "30": "Montserrado"}
    pd.testing.assert_frame_equal(frame.areas, framed(None).areas)


@pytest.mark.parametrize(
    ("label", "message"),
    [
        ("clan", r'column "clan" must give a domain one label.*2 domains:\n  09: a, b'),
        ({"9": "Grand Bassa"}, 'names "9", which is no domain. Did you mean "09"'),
        ("countty", 'no column "countty"'),
    ],
)
def test_labels_that_do_not_fit_the_domains_are_refused(label, message):
    with pytest.raises(InputError, match=message):
        framed(label)
