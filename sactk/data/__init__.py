"""A checked tournament: its tables, its arrays by step, and the forecasts that stand."""
