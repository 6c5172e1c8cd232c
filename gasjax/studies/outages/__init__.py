"""Each compressor, station, valve, source and pipe fails in turn."""
