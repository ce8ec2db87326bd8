"""The client of a load test: viewers who play any HLS server, by the rules of RFC 8216."""
