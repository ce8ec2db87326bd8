"""The `testbed` command. Private. Commands import what is heavy in their bodies, to keep `--help` fast."""
