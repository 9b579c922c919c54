"""Gates, hooks, readiness and slots: the only place with effects on a target."""
