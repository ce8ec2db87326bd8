"""`python -m testbed`."""

from testbed.cli.app import main

main()
