"""Test a bench, from its devices' presence to a gentle poke. `examination` gives the order."""
