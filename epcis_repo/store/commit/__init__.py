"""How a capture is stored whole or not at all: journal, ledger, group commit, recovery and the watermark."""
