"""Install the client alone, from its wheel and from a git URL, and check that it is whole.

The git URL gives the last commit, and the wheel the working tree.
"""

import argparse
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PROBE = """
import sys
from importlib import import_module, metadata, resources, util

from realitysim import Client, pose_from_ros_body

assert sys.modules["realitysim"].__file__.startswith(sys.prefix), "it is not the installed one"
unwanted = "cv2", "numba", "sqlalchemy", "realitysim_server", "gymnasium", "websockets", "pytest"
assert not (found := [name for name in unwanted if util.find_spec(name)]), f"it brought {found}"
assert resources.files("realitysim").joinpath("py.typed").is_file(), "py.typed is missing"
(plugin,) = metadata.distribution("realitysim").entry_points
assert util.find_spec(plugin.module), "the pytest plugin is missing"
assert pose_from_ros_body((1, 2, 3), (0, 0, 0, 1)).z == 3
for use in (lambda: Client().stream("demo"), lambda: import_module("realitysim.gym")):
    try:
        use()
    except ImportError as error:
        assert "its extra" in str(error), error
    else:
        sys.exit("an extra works without its library")
"""


def run(what: str, *command: str | Path) -> None:
    if subprocess.run(command, stdin=subprocess.DEVNULL).returncode:
        sys.exit(f"check_client: could not {what}")


def check(folder: Path, constraint: Path | None) -> None:
    # This environment's pip serves, for installing another takes longer than all the rest.
    venv.create(folder / "venv", symlinks=True)
    python = folder / "venv/bin/python"
    pip = sys.executable, "-I", "-m", "pip", "--quiet", "--disable-pip-version-check"
    install = *pip, "--python", python, "install", "--no-compile"
    pins = ("--constraint", constraint) if constraint else ()
    run("build the wheel", *pip, "wheel", "--no-deps", "--wheel-dir", folder, ROOT / "client")
    (wheel,) = folder.glob("*.whl")
    from_git = f"git+{ROOT.as_uri()}#subdirectory=client"
    for source, options in ((wheel, pins), (from_git, ("--force-reinstall", "--no-deps"))):
        run(f"install {source}", *install, *options, source)
        run(f"use the client from {source}", python, "-I", "-c", PROBE)
    print("The client installs alone, from its wheel and from git.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--constraint", type=Path, help="pinned versions; by default the newest")
    constraint = parser.parse_args().constraint
    with tempfile.TemporaryDirectory(prefix="realitysim-client-") as folder:
        check(Path(folder), constraint)


if __name__ == "__main__":
    main()
