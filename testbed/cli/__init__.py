"""The `testbed` command. Private. Commands import what is heavy inside their bodies, to keep `--help` fast."""
