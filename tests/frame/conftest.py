import geopandas as gpd
import pytest
import shapely

from psuwalk.frame import frame_from
from psuwalk.schemas.tables.frame import Areas


@pytest.fixture
def counties():
    return gpd.GeoDataFrame(
        {
            "GEOID": ["01001", "01003", "09001", "46102"],
            "state": ["AL", "AL", "CT", "SD"],
            "pop": [100, 300, 400, 200],
        },
        geometry=[shapely.box(x, 40, x + 1, 41) for x in range(-100, -96)],
        crs=4269,
    )


@pytest.fixture
def table(tmp_path):
    """Save a CSV file, and give the settings that join it."""

    def save(text, file="table.csv", **settings):
        (tmp_path / file).write_text(text)
        return {"path": tmp_path / file, "id": "fips"} | settings

    return save


@pytest.fixture
def load():
    """The frame for some shapes and settings, checked against its schema."""

    def load_checked(shapes, **settings):
        frame = frame_from(shapes, **{"id": "GEOID", "size": "pop"} | settings)
        Areas.validate(frame.areas)
        assert not frame.areas.isna().any(axis=None)
        assert frame.areas.is_valid.all()
        return frame

    return load_checked
