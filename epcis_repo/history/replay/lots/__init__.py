"""Moves the quantities of a lot between sites, containers and shipments.

Where the events leave it open whether a place still holds some, that place gets a doubt, which keeps it in a recall.
"""
