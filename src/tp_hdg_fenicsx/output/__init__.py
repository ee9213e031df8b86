"""Writing a run: the folder, traces, snapshots and checkpoints, and the fields that observers see."""
