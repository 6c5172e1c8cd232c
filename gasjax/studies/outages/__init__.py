"""Each compressor, valve and source fails in turn."""
