"""Results as tables, plots and one HTML page. All but the tables need matplotlib."""
