"""Events, queries and errors as typed data. Imports nothing else of ours."""
