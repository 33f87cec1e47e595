"""Takes what earlier releases stored to the present format. No other code knows that there was another."""
