"""All that is settled before a run: resolution, cost, the step and the solver, and the report on them."""
