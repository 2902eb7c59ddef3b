import pytest

from psuwalk.workspace.concealing import without_names


@pytest.mark.parametrize(
    ("message", "left"),
    [
        ("Short in 2 PSUs (A (North), 7), by 1.7.", "Short in 2 PSUs [names withheld], by 1.7."),
        ("No blocks in 2 areas:\n  7\n  B\nAdd them.", "No blocks in 2 areas: [names withheld]\nAdd them."),
        ("7 units are below 1,700: 7 and 12 more.", "7 units are below 1,700: [names withheld]"),
        ("1 unit is in pieces: D14-2, 9.", "1 unit is in pieces: [names withheld]"),
    ],
)
def test_names_are_cut_from_a_message_and_counts_are_not(message, left):
    assert without_names(message, {"7", "1", "D14", "D14-2"}) == left
