"""How well a prior does on cases that it has not seen."""
