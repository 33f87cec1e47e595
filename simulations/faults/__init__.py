"""Records a history under injected faults, and checks the six guarantees against it."""
