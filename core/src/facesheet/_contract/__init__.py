"""What plugins are written against: hooks, providers, parts and the values they exchange."""
