"""From arrival times to stalls, means and intervals."""
