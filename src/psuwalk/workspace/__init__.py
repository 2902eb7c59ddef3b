"""What psuwalk stores: artifacts, kept inputs, run records and the ledger of issued samples."""
