"""Running points on a deployment, and judging them. Private."""
