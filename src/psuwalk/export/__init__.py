"""Files for the field and for analysts, in the formats that they use."""

from psuwalk.export.tables import check_destination, write_table

__all__ = ["check_destination", "write_table"]
