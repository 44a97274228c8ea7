"""Several renames as one step. `files.together` runs this as a process of its own.

No system call renames more than one file, but a process in its own session finishes the
renames even if the command that started it is killed. It imports little, to start quickly.
"""

import json
import os
import sys


def exchange(moves: list[tuple[str, str]]) -> None:
    """Make all (source, target) renames, or undo those that were made."""
    for made, (source, target) in enumerate(moves):
        try:
            os.replace(source, target)
        except OSError:
            for before, after in reversed(moves[:made]):
                os.replace(after, before)
            raise


if __name__ == "__main__":
    try:
        with open(sys.argv[1], "rb") as plan:
            exchange(json.load(plan))
    except OSError as error:
        print(json.dumps([error.errno, error.strerror, error.filename]))
        sys.exit(1)
