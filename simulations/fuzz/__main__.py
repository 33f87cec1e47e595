"""make fuzz"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import click

from epcis_repo.formats.documents import capture_document
from epcis_repo.simulator.chain import START, SupplyChain
from simulations.fuzz.targets import TARGETS
from simulations.harness import Running, post

_CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


@click.command()
@click.argument("names", nargs=-1, type=click.Choice([*TARGETS, "routes"]))
@click.option("--seconds", default=60, show_default=True, help="For each parser.")
@click.option("--examples", default=50, show_default=True, help="For each route.")
@click.option("--out", default="results/fuzz", show_default=True, help="Where inputs and findings are kept.")
def main(names: tuple[str, ...], seconds: int, examples: int, out: str) -> None:
    """Fuzz the named parsers and the routes, or all of them."""
    passed = [
        _routes(examples, out) if name == "routes" else _parser(name, seconds, out)
        for name in names or [*TARGETS, "routes"]
    ]
    sys.exit(not all(passed))


def _parser(name: str, seconds: int, out: str) -> bool:
    command = [sys.executable, "-m", "simulations.fuzz.engine", name, out, f"-max_total_time={seconds}"]
    output = subprocess.run(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace"
    ).stdout
    done = re.search(r"Done (\d+) runs", output)
    click.echo(f"{name}: {int(done[1]):,} inputs, and no finding" if done else f"{name}: {output[-2500:]}")
    return bool(done)


def _routes(examples: int, out: str) -> bool:
    """Subscribing is left out, since the server would look up and call whatever address was made up.

    So is SOAP, whose faults have status 500. The target `call` covers both.
    """
    Path(out).mkdir(parents=True, exist_ok=True)
    with (
        tempfile.TemporaryDirectory() as folder,
        Running("serve", "--port", 0, "--data-dir", folder, "--discovery") as server,
    ):
        post(server.url, capture_document(next(SupplyChain().batches(100)), START))
        command = [str(Path(sys.executable).with_name("schemathesis")), "run", f"{server.url}/openapi.json"]
        flags = ["--checks", _CHECKS, "--max-examples", str(examples), "--phases", "fuzzing"]
        left_out = ["--exclude-name-regex", "^POST .*/(subscriptions|query)$", "--suppress-health-check", "all"]
        status = subprocess.run([*command, *flags, *left_out], cwd=out).returncode
    click.echo(server.output[-3000:] if "Traceback" in server.output else "", nl=False)
    return status == 0 and "Traceback" not in server.output


if __name__ == "__main__":
    main()
