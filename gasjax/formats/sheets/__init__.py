"""Spreadsheets as people save them: series over time, and tables of scenarios."""
