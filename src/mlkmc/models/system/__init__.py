"""Systems: any lattice, any species, any process."""
