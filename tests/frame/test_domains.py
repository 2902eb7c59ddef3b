import pytest

from psuwalk import InputError, frame_from
from tests.maps import grid_areas


def test_a_domain_may_be_called_all_only_if_it_is_the_only_one():
    shapes = grid_areas(1, 2)[["area_id", "size", "geometry"]]
    alone = frame_from(shapes.assign(zone="all"), id="area_id", size="size", domain="zone")
    assert set(alone.areas["domain"]) == {"all"}
    with pytest.raises(InputError, match='a domain is called "all"'):
        frame_from(shapes.assign(zone=["all", "rest"]), id="area_id", size="size", domain="zone")
