import json

from click.testing import CliRunner

from epcis_repo.cli.main import main


class Operator:
    """Runs the commands that work on one database."""

    def __init__(self, uri, name):
        self.flags = ["--mongo-uri", uri, "--database", name]

    def run(self, *arguments, **options):
        return CliRunner().invoke(main, [*map(str, arguments), *self.flags], catch_exceptions=False, **options)

    def json(self, *arguments):
        result = self.run(*arguments, "--json")
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout)

    def refused(self, *arguments):
        result = self.run(*arguments)
        assert result.exit_code != 0, result.output
        return result.output

    def key(self, name, *rights, more=()):
        return self.json("keys", "create", name, *(f"--right={each}" for each in rights), *more)["key"]
