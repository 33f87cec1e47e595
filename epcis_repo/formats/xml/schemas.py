"""Finds and compiles the XSDs: ours, or those in a folder that the operator names."""

from functools import cache
from pathlib import Path

from lxml import etree

import epcis_repo
from epcis_repo.model.errors import SetupError
from epcis_repo.model.events.event import XSD

_PACKAGE = Path(epcis_repo.__file__).parent
# In a wheel the schemas are inside the package; in a checkout they are beside it.
SCHEMA_DIR = _PACKAGE / "schemas" if (_PACKAGE / "schemas").is_dir() else _PACKAGE.parent / "schemas"


@cache
def capture_schema(version: str, schema_dir: Path | None = None) -> etree.XMLSchema:
    """A schema that judges whole documents and also single events. It is ours if the folder lacks that version."""
    entry = etree.parse(SCHEMA_DIR / f"capture-{version}.xsd")
    try:
        if schema_dir is not None:
            files = {etree.parse(path).getroot().get("targetNamespace"): path for path in schema_dir.glob("*.xsd")}
            if not any(str(namespace).startswith("urn:epcglobal:epcis:") for namespace in files):
                raise SetupError(f"{schema_dir} has no .xsd file for EPCIS.")
            statements = entry.findall(f"{{{XSD}}}import")
            if statements[0].get("namespace") not in files:
                return etree.XMLSchema(entry)
            for statement in statements:
                namespace = statement.get("namespace")
                if namespace not in files:
                    raise SetupError(f"{schema_dir} has no .xsd file for the namespace {namespace}.")
                statement.set("schemaLocation", files[namespace].resolve().as_uri())
        return etree.XMLSchema(entry)
    except (etree.LxmlError, OSError) as error:
        raise SetupError(f"The files in {schema_dir} are not usable as EPCIS {version} schemas: {error}") from None
