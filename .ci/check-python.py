"""Says what this Python lacks for an installation, before pip finds out the long way."""

import os
import shlex
import subprocess
import sys
import sysconfig

OTHER = "run make with Python 3.11 or 3.12, as in: make PYTHON=python3.12"


def can_compile():
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    command = [*compiler, "-E", "-I", sysconfig.get_path("include"), "-x", "c", "-"]
    try:
        done = subprocess.run(command, input=b"#include <Python.h>\n", capture_output=True)
    except OSError:
        return False
    return done.returncode == 0


version = sys.version_info[:2]
python = f"Python {version[0]}.{version[1]}"
if not (3, 11) <= version <= (3, 14):
    sys.exit(f"zipline needs Python 3.11 to 3.14, and this is {python}. Install one, or {OTHER}")
if version >= (3, 13):
    need = f"On {python}, zipline's bcolz has no wheel and needs a C compiler"
    # On Windows only the build itself finds Microsoft's compiler.
    if sys.platform != "win32" and not can_compile():
        sys.exit(
            f"{need} and Python's headers, which were not found. Install them (build-essential and "
            f"python3-dev on Debian, xcode-select --install on macOS), or {OTHER}"
        )
    print(f"{need}. Compiling it takes some minutes.")
