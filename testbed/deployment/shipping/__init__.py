"""What hosts get from the controller: our code, its libraries, JMeter and the content."""
