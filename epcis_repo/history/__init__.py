"""The one history behind every answer: stored events become evidence, and a replay of that says where goods were."""
