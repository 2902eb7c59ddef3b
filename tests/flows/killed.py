"""`python killed.py MOMENT ARGUMENT...` runs psuwalk, and kills it outright as a file is about to appear.

MOMENT is a stage, for the first artifact that it stores, or the name of a file.
"""

import logging
import os
import signal
import sys
from pathlib import Path

from psuwalk.cli import main

moment, *arguments = sys.argv[1:]
messages = []
logging.getLogger("psuwalk").addFilter(lambda record: messages.append(record.getMessage()) or True)
replace = Path.replace


def replace_or_die(partial, target):
    if target.name == moment or (messages[-1:] == [moment] and target.parent.name == "artifacts"):
        os.kill(os.getpid(), signal.SIGKILL)
    return replace(partial, target)


Path.replace = replace_or_die
main(arguments)
