"""scripts/install.sh, on a PATH of stand-ins that lacks bison and flex."""

import shutil
import subprocess
from pathlib import Path

SCRIPT = Path(__file__).parents[2] / "scripts/install.sh"


def install(folder, user, extra):
    log = folder / "calls"
    log.touch()
    stand_ins = dict.fromkeys(["c++", "pkg-config", "python3", "apt-get"], "")
    stand_ins |= {"id": f"echo {user}", "sudo": "exit 1"}
    stand_ins["venv/bin/python"] = '[ "$1" != -c ]'  # has pip, cannot import Sherpa
    for name, body in stand_ins.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f'#!/bin/sh\necho "{name} $*" >> "$LOG"\n{body}\n')
        (folder / name).chmod(0o755)
    (folder / "env").symlink_to(shutil.which("env"))
    command = ["/bin/sh", SCRIPT, folder / "venv", extra]
    run = subprocess.run(command, env={"PATH": folder, "LOG": log}, capture_output=True, text=True)
    return run, log.read_text()


def test_root_installs_what_is_missing_and_says_so(tmp_path):
    run, calls = install(tmp_path, 0, "sherpa")
    assert run.returncode == 0 and "missing: bison flex" in run.stdout
    assert "apt-get install -y -qq bison flex\n" in calls and "--editable .[sherpa]" in calls


def test_others_get_the_command_to_run(tmp_path):
    run, calls = install(tmp_path, 1000, "sherpa")
    assert run.returncode == 1 and "apt-get install -y bison flex'" in run.stderr
    assert "apt-get" not in calls and "pip install" not in calls


def test_only_sherpa_needs_the_build_packages(tmp_path):
    run, calls = install(tmp_path, 1000, "lint")
    assert run.returncode == 0 and "--editable .[lint]" in calls
