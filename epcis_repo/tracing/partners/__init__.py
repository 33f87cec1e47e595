"""What a partner's key may see of the contents of the goods in its events."""
