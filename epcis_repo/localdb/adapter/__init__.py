"""Lets a stock driver treat a MongoDB 6.0 shard as a mongos, for test clusters only.

A 6.0 shard server holds the router's own code, behind internal command names. The adapter renames commands and
routes nothing: targeting, merging, balancing and migrations are MongoDB's.
"""
