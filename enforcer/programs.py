"""The system's programs, some of which are not on an ordinary user's PATH."""

import os
import shutil

from enforcer.errors import EnforcerError


def find_program(name: str, advice: str) -> str:
    path = shutil.which(name, path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin", "/sbin"]))
    if path is None:
        raise EnforcerError(f"{name} is not installed; {advice}")
    return path
