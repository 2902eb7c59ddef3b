"""A newer frame set against a design in force: where its areas lie, and how far the sizes have drifted."""
