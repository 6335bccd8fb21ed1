"""Large problems in which each client counts its cheapest open site, on sorted lists of neighbours."""
