"""Any linear network, seen from the ports at which its loads and units are not linear."""
