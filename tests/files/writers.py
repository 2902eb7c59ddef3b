"""Write workbooks for tests. No maintained library writes xls, so its few records are packed here."""

import struct

import xlsxwriter

SECTOR = 512
FREE, END_OF_CHAIN, TABLE_SECTOR = -1, -2, -3


def write_xlsx(path, **sheets):
    with xlsxwriter.Workbook(path) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return path


def write_xls(path, rows):
    """One sheet of text and numbers, as BIFF8 records in a compound file."""

    def record(kind, content=b""):
        return struct.pack("<HH", kind, len(content)) + content

    def begin(part):
        return record(0x809, struct.pack("<HHHHII", 0x600, part, 0, 1997, 0, 6))

    def book(sheet_offset):
        sheet = record(0x85, struct.pack("<IHBB", sheet_offset, 0, 4, 0) + b"Data")
        return begin(0x5) + record(0x42, struct.pack("<H", 1200)) + sheet + record(0xA)

    def cell(row, column, value):
        place = struct.pack("<HHH", row, column, 0)
        if isinstance(value, str):
            return record(0x204, place + struct.pack("<HB", len(value), 1) + value.encode("utf-16-le"))
        return record(0x203, place + struct.pack("<d", value))

    cells = b"".join(cell(r, c, value) for r, row in enumerate(rows) for c, value in enumerate(row))
    path.write_bytes(_compound_file(book(len(book(0))) + begin(0x10) + cells + record(0xA)))
    return path


def _compound_file(stream):
    """The allocation table in sector 0, the directory in sector 1, and then the stream."""
    count = max(8, -(-len(stream) // SECTOR))  # A shorter stream would belong in the mini-stream.

    def entry(name, kind, child, start, size):
        links = struct.pack("<HBBiii", 2 * len(name) + 2, kind, 1, FREE, FREE, child)
        return name.encode("utf-16-le").ljust(64, b"\0") + links + bytes(36) + struct.pack("<iQ", start, size)

    header = bytes.fromhex("d0cf11e0a1b11ae1") + bytes(16) + struct.pack("<5H6x", 0x3E, 3, 0xFFFE, 9, 6)
    header += struct.pack("<10i", 0, 1, 1, 0, 4096, END_OF_CHAIN, 0, END_OF_CHAIN, 0, 0)
    table = struct.pack(f"<{count + 2}i", TABLE_SECTOR, END_OF_CHAIN, *range(3, count + 2), END_OF_CHAIN)
    directory = entry("Root Entry", 5, 1, END_OF_CHAIN, 0) + entry("Workbook", 2, FREE, 2, count * SECTOR)
    start = header.ljust(SECTOR, b"\xff") + table.ljust(SECTOR, b"\xff") + directory.ljust(SECTOR, b"\0")
    return start + stream.ljust(count * SECTOR, b"\0")
