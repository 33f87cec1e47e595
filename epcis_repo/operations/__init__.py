"""Running a repository: backup, checking, pruning, its status, and planning its size."""
