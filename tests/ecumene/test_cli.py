import json
import re
import subprocess
import sys

import pytest

import ecumene
from ecumene.commands import all_commands


def test_help_loads_no_scientific_library():
    program = (
        "import sys; from ecumene.cli.main import execute; execute(['--help']);"
        "print(sorted({'numpy', 'pandas', 'scipy', 'rasterio', 'pydantic'} & set(sys.modules)))"
    )
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout
    assert "job-exposure" in printed
    assert printed.endswith("[]\n")


def test_every_command_and_parameter_is_described(cli):
    assert cli("--version").out.strip() == ecumene.__version__
    described = json.loads(cli("--describe").out)["commands"]
    assert [entry["name"] for entry in described] == [command.name for command in all_commands()]
    for entry in described:
        names = {parameter["name"] for parameter in entry["parameters"]}
        assert entry["help"]
        assert all(p["help"] and p.get("of", p["name"]) in names for p in entry["parameters"])


def test_json_messages_carry_stages_progress_and_errors(cli, sample, tmp_path):
    elevation = sample / "cities" / "elevation.tif"
    ran = cli("--messages=json", "coastal-zone", elevation, "--out", tmp_path / "lecz.tif")
    messages = [json.loads(line) for line in ran.out.splitlines()]
    assert messages[0]["type"] == "stage"
    assert [m["percent"] for m in messages if m["type"] == "progress"][-1] == 100

    ran = cli(
        "--messages=json", "coastal-zone", tmp_path / "absent.tif", "--out", tmp_path / "x.tif"
    )
    assert (ran.code, json.loads(ran.out)["type"]) == (2, "error")


def test_the_help_fits_one_screen_and_leads_to_every_command(cli):
    lines = cli("--help").out.splitlines()
    assert len(lines) <= 24 and max(map(len, lines)) <= 80
    shown = [line.split()[0] for line in lines if line.startswith("  ")]
    assert shown[:3] == ["job-exposure", "job-project-cities", "job-simulate-land-use"]
    groups = "".join(lines).partition("shows:")[2].partition("Options")[0].split(",")
    for group in groups:
        shown += re.findall(r"^  (\S+)", cli("list", group.strip()).out, re.MULTILINE)
    assert {command.name for command in all_commands()} <= set(shown)
    assert "Did you mean 'zones'" in cli("list", "zone").err


@pytest.mark.parametrize(
    ("hidden", "program"),
    [
        ("landuse", ["-m", "ecumene"]),
        ("geo", ["-c", "import econ"]),
        ("geo", ["-c", "import landuse"]),
    ],
)
def test_a_file_that_hides_a_package_is_named(hidden, program, tmp_path):
    (tmp_path / f"{hidden}.py").write_text("raise SystemExit('it was run')")
    ran = subprocess.run([sys.executable, *program], cwd=tmp_path, capture_output=True, text=True)
    assert ran.returncode
    assert f"{hidden}.py hides Ecumene's package {hidden}. Rename it." in ran.stderr


def test_a_command_loads_no_other_subject():
    program = (
        "import sys; from ecumene.cli.main import execute;"
        "execute(['--protect', 'run', 'slope', '--help']);"
        "print([name for name in sys.modules if name.startswith('ecumene.commands.')])"
    )
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout
    assert printed.endswith("['ecumene.commands.drivers']\n")
