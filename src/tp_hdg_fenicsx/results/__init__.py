"""Reading a run: arrays, plots and exports. No MPI and no DOLFINx."""
