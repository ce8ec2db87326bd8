"""JMeter's result files, in CSV or XML."""
