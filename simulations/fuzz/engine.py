"""Runs one target under atheris: python -m simulations.fuzz.engine TARGET FOLDER [libFuzzer's flags]"""

import sys
from pathlib import Path
from random import Random

import atheris

from simulations.fuzz.mutations import mutated


def _mutate(data: bytes, max_size: int, seed: int) -> bytes:
    random = Random(seed)
    return (mutated(data, random) if random.random() < 0.6 else bytes(atheris.Mutate(data, max_size)))[:max_size]


def main() -> None:
    with atheris.instrument_imports(include=["epcis_repo"]):
        from simulations.fuzz.targets import TARGETS

    target, corpus = TARGETS[sys.argv[1]], Path(sys.argv[2], sys.argv[1])
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(target.seeds()):
        (corpus / f"seed-{number}").write_bytes(seed)
    flags = [f"-artifact_prefix={corpus}-", "-timeout=10", "-max_len=16384", *sys.argv[3:]]
    atheris.Setup([sys.argv[0], str(corpus), *flags], target.run, custom_mutator=_mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
