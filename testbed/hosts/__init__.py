"""All that is shipped to hosts and runs there. It must run on Python 3.10."""
