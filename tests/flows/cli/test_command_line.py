import subprocess
import sys

import pytest

from tests import markets

PROBE = """
import sys
from varcore_flows.cli import main
try:
    main(sys.argv[1:])
finally:
    print("loaded", sorted({"numpy", "pyarrow", "dask", "prefect", "scipy", "numba"} & set(sys.modules)))
"""


@pytest.mark.parametrize("words", [["--help"], ["run", "--help"], ["run", "run.toml"]])
def test_help_and_bad_run_files_need_no_heavy_import(desk, words):
    desk.configure(levels=[0.05])
    done = subprocess.run([sys.executable, "-c", PROBE, *words], capture_output=True, text=True, check=False)
    assert done.stdout.endswith("loaded []\n")


def test_every_fault_of_a_run_file_is_named(desk):
    message = desk.refusal(
        levels=[0.05], horizon_day=2, methods=["studentt"], window=9, method={"student-t": {"dof": 2}}
    )
    for expected in ["worst 5% is 0.95", '"horizon_days"?', '"student-t"?', "under [covariance]", "above 2"]:
        assert expected in message


@pytest.mark.parametrize(
    ("inputs", "keys", "expected"),
    [
        ({}, {}, "nothing to measure"),
        ({"positions": "run.toml"}, {}, "positions need prices"),
        ({"positions": "gone.csv", "prices": "run.toml"}, {}, "gone.csv"),
        ({"positions": "{as_of}.csv", "prices": "run.toml"}, {}, "--as-of"),
        ({"sensitivities": "run.toml", "covariance": "run.toml"}, {"methods": ["student-t"]}, "Give dof"),
    ],
)
def test_conflicts(desk, inputs, keys, expected):
    assert expected in desk.refusal(inputs=inputs, **keys)


def test_the_tree_is_readable(desk):
    prices = markets.random_prices()
    output = desk.give(prices=prices, positions=markets.random_positions(prices)).run()
    status, out, _ = desk.type("show", output["run_id"], "--every-method")
    assert status == 0 and "│  └─ y" in out and "student-t (dof " in out and f"{output.var():,.0f}" in out
    assert output["run_id"] in desk.type("runs")[1]
    assert desk.type("show", "nonsense")[0] == 2


@pytest.mark.parametrize("words", [["sp500"], ["synthetic", "--factors", 5001, "--positions", 300, "--days", 40]])
@pytest.mark.slow
def test_examples_run(desk, words):
    assert desk.type("example", words[0], "made", *words[1:])[0] == 0
    output = desk.json("run", "made/run.toml", "--direct")
    assert output.row(method="student-t")["avar"] > output.var() > 0


def test_an_example_never_replaces_a_users_files(desk):
    (desk.folder / "positions.csv").write_text("mine")
    assert desk.type("example", "synthetic", ".")[0] == 2
    assert (desk.folder / "positions.csv").read_text() == "mine"


@pytest.mark.slow
def test_each_command_on_a_stored_run_stands_alone(desk):
    """In a process of its own, where no other has imported anything for it."""
    prices = markets.random_prices(3, 70)
    desk.give(prices=prices, positions=markets.random_positions(prices, 6)).run(methods=["historical"])
    run = desk.json("runs")["runs"][0]["run_id"]
    desk.json("backtest", desk.run_file, "--from", "2024-03-01", "--to", "2024-03-05", "--direct")
    (desk.folder / "crash.toml").write_text("[[scenario]]\nshocks = { S0 = -0.1 }")
    commands = [["show", run, "--factors"], ["show", "latest"], ["report", "latest", "--out", "backtest.html"]]
    commands += [["report", run, "--out", name] for name in ("run.html", "run.xlsx")]
    commands += [["explain", run], ["whatif", run, "positions.csv"], ["stress", run, "crash.toml"]]
    for words in commands:
        done = subprocess.run([sys.executable, "-m", "varcore_flows", *words], capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, ""), words
