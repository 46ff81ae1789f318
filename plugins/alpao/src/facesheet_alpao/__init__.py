"""ALPAO mirrors."""
