"""Install optihandle as users would, each time in a new environment, and solve the example there.

    python .ci/check_install.py dist/*.whl dist/*.tar.gz "git+file://$PWD"

An sdist or a git URL is compiled from nothing, unless CARGO_TARGET_DIR names a folder to reuse.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import venv
import zipfile
from pathlib import Path

EXAMPLE = Path(__file__).resolve().parent.parent / "examples" / "e04rjf.qps"
MINIMUM = "-8.067778"
C_RUNTIME = re.compile(r"(libc|libm|libdl|librt|libpthread|libgcc_s|ld-linux[\w-]*)\.so")


def require(holds: bool, failure: str) -> None:
    if not holds:
        sys.exit(f"check_install: {failure}")


def check_wheel(wheel: Path, folder: Path) -> None:
    require("-abi3-" in wheel.name, f"{wheel.name} is not for the stable ABI")
    with zipfile.ZipFile(wheel) as archive:
        names = archive.namelist()
        archive.extractall(folder)
    for name in ("optihandle/py.typed", "optihandle/_core.pyi"):
        require(name in names, f"the wheel lacks {name}")
    binaries = [name for name in names if re.search(r"\.(so|pyd|dll|dylib)\b", name)]
    require(len(binaries) == 1, f"the wheel should hold the extension and no other library: {binaries}")
    if sys.platform == "linux":
        # maturin gives this tag only to a wheel whose symbol versions meet the policy.
        require("manylinux" in wheel.name, f"{wheel.name} is not manylinux-compliant")
        dynamic = subprocess.check_output(["readelf", "--dynamic", folder / binaries[0]], text=True)
        needed = re.findall(r"\(NEEDED\).*\[(.+)\]", dynamic)
        require(bool(needed) and all(map(C_RUNTIME.match, needed)), f"more than libc is linked: {needed}")


def check_install(source: str, folder: Path) -> None:
    venv.create(folder / "venv", with_pip=True, symlinks=os.name != "nt")
    scripts = folder / "venv" / ("Scripts" if os.name == "nt" else "bin")
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

    def run(program: str, *arguments: str) -> str:
        return subprocess.check_output(
            [scripts / program, *arguments], cwd=folder, env=environment, text=True
        )

    run("python", "-m", "pip", "install", "--quiet", source)
    shutil.copy(EXAMPLE, folder)
    output = run("optihandle", "solve", EXAMPLE.name)
    require(MINIMUM in output, f"the example did not give {MINIMUM}:\n{output}")


def main(sources: list[str]) -> None:
    require(bool(sources), "name a wheel, an sdist or a git URL")
    for source in sources:
        with tempfile.TemporaryDirectory() as folder:
            if source.endswith(".whl"):
                check_wheel(Path(source), Path(folder, "unpacked"))
            check_install(source if source.startswith("git+") else os.path.abspath(source), Path(folder))
        print(f"{source}: installs and solves the example")


if __name__ == "__main__":
    main(sys.argv[1:])
