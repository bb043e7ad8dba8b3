"""The settings of the process change how memory is had, and nothing that is in it."""

import subprocess
import sys

_FILL_WHILE_THE_HEAP_IS_WARMED = """
import threading
from polhode.core.process import keep_all_freed_memory
keep_all_freed_memory()
blocks = [bytes([number]) * 2**22 for number in range(100)]
for thread in threading.enumerate()[1:]:
    thread.join()
print(sum(block.count(number) for number, block in enumerate(blocks)))
"""


def test_warming_the_heap_keeps_what_is_written_meanwhile():
    command = [sys.executable, "-c", _FILL_WHILE_THE_HEAP_IS_WARMED]
    assert int(subprocess.run(command, capture_output=True, check=True).stdout) == 100 * 2**22
