"""Files for the field and for analysts, in the formats that they use."""

from psuwalk.export.run import Export, export_run
from psuwalk.export.tables import check_destination, write_table

__all__ = ["Export", "check_destination", "export_run", "write_table"]
