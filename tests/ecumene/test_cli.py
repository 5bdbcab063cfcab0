import json
import subprocess
import sys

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
