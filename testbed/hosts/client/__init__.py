"""What runs on a client host: starts views on time, with JMeter or the built-in client. Private."""
