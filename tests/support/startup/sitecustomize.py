"""Python runs this first in each process that a test starts. It sets the constants that the test has set."""

import gc
import os
import pickle
import sys
from importlib.machinery import PathFinder, SourceFileLoader


class _Loader(SourceFileLoader):
    def exec_module(self, module):
        super().exec_module(module)
        vars(module).update(_CONSTANTS[module.__name__])


class _Finder:
    """Sets a module's constants when it is imported, so that a process imports no more than it would anyway."""

    def find_spec(self, name, path, target=None):
        if name not in _CONSTANTS:
            return None
        spec = PathFinder.find_spec(name, path)
        spec.loader = _Loader(name, spec.origin)
        return spec


_CONSTANTS = pickle.loads(bytes.fromhex(os.environ["TEST_CONSTANTS"]))
sys.meta_path.insert(0, _Finder())
gc.set_threshold(50_000)  # as a server does once it has started; imports make no garbage worth looking for
