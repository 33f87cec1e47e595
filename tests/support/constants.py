"""Sets the product's constants, such as leases and pauses, in this process and in those that it starts afterwards."""

import os
import pickle
from importlib import import_module
from pathlib import Path

_STARTUP = str(Path(__file__).with_name("startup"))
_VARIABLE = "TEST_CONSTANTS"

# In seconds, for every test that does not take the fixture `real_pauses`. None is a limit that a busy machine can miss.
SHORT_PAUSES = {
    "services.api_keys.FRESH_FOR": 0.1,
    "store.deployment.WATCH_SECONDS": 0.05,  # too short to notice a running server
    "store.sharding.placement._PAUSE": 0.25,
    "store.sharding.spreading._PAUSE": 0.5,
    "tracing.summaries.builder._GATHER_SECONDS": 1,
}


def set_constants(patch, values):
    """Until `patch` is undone. A name is that of the module that reads the constant, as in `SHORT_PAUSES`."""
    inherited = pickle.loads(bytes.fromhex(os.environ[_VARIABLE])) if _VARIABLE in os.environ else {}
    for name, value in values.items():
        module, attribute = _locate(name)
        patch.setattr(module, attribute, value)
        inherited.setdefault(module.__name__, {})[attribute] = value
    patch.setenv(_VARIABLE, pickle.dumps(inherited).hex())
    if _STARTUP not in os.environ.get("PYTHONPATH", ""):
        patch.setenv("PYTHONPATH", _STARTUP, prepend=os.pathsep)


def _locate(name):
    module, _, attribute = name.rpartition(".")
    return import_module(f"epcis_repo.{module}"), attribute


REAL_PAUSES = {name: getattr(*_locate(name)) for name in SHORT_PAUSES}
