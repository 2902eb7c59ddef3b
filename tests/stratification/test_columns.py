"""How the one-stage commands find their columns, and what they say of those that they leave."""

import io

import pandas as pd
import pytest

from psuwalk import AllocationSettings, InputError, allocate


@pytest.fixture
def allocated(command, tmp_path):
    def run(content, options):
        (tmp_path / "strata.csv").write_text(content)
        status, out, err = command("allocate", tmp_path / "strata.csv", *options.split())
        return pd.read_csv(io.StringIO(out))["stratum_n"].tolist() if status == 0 else None, " ".join(
            err.split()
        )

    return run


@pytest.mark.parametrize("header", ["Stratum,N,SD,Mean,Cost,Upper", "STRATUM,N_UNITS,SD_Y,MEAN_Y,COST,UPPER"])
def test_usual_names_match_in_any_letter_case(allocated, header):
    content = f"{header}\nA,1000,10,50,1,1000\nB,1000,10,50,25,20\n"
    assert allocated(content, "--method bethel --cv 0.03") == ([67, 13], "")
    assert allocated(content, "--method proportional --n 100") == ([80, 20], "")


def test_a_small_n_is_not_the_number_of_units(allocated):
    assert allocated("stratum,n,N\nA,9,100\nB,9,300\n", "--method proportional --n 40")[0] == [10, 30]
    assert "--n-units" in allocated("stratum,n\nA,9\nB,9\n", "--method proportional --n 4")[1]


def test_a_column_that_looks_meant_but_is_unused_is_mentioned(allocated, command, tmp_path):
    _, said = allocated("stratum,N,Unit cost,max\nA,100,1,5\nB,300,2,5\n", "--method equal --n 40")
    assert '--cost "Unit cost"' in said and '--upper "max"' in said
    (path := tmp_path / "units.csv").write_text("id,m,Stratum,Domain\na,1,x,p\nb,2,x,p\nc,4,y,q\nd,9,y,q\n")
    options = ["--id", "id", "--size", "m", "--n", "1", "--years", "1", "--scheme", "fixed"]
    assert '"Stratum" is not used' in command("walk", path, *options)[2]
    assert not command("walk", path, *options, "--stratum", "stratum")[2]


def test_only_a_stratum_of_one_unit_may_lack_its_deviation(allocated):
    content = "stratum,N,sd\nA,100,5\nB,50,9\nC,1,NA\n"
    assert allocated(content, "--method neyman --n 20")[0] == [10, 9, 1]
    assert "line 4 (C)" in allocated(content.replace("C,1", "C,2"), "--method neyman --n 20")[1]
    strata, settings = (
        pd.read_csv(io.StringIO(content)).rename(columns={"N": "n_units"}),
        AllocationSettings(method="neyman", n=20),
    )
    assert allocate(strata, settings).strata["stratum_n"].tolist() == [10, 9, 1]
    with pytest.raises(InputError, match='"sd" must be zero or more'):
        allocate(strata.assign(n_units=9), settings)
